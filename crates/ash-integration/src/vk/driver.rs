//! Creates, reads, merges and destroys a `VkPipelineCache`, so that a misbehaving driver does no harm.

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ash::vk;
use pipewarm_core::header::HeaderOne;
use pipewarm_store::internal::sync::reentrant;
use pipewarm_store::internal::{self, MAX_EMPTY_LEN, Miss, same_size};

use super::stats::Counters;
use crate::{CacheFlags, DeviceIdentity, DeviceOptions, Error, Features, Reason};

/// How often the data is asked for while the cache keeps outgrowing the buffer.
const READ_ATTEMPTS: usize = 6;

/// A device's cache calls. They rely on the promise made to [`Driver::new`], that the device is alive.
pub struct Driver {
    pub(crate) device: ash::Device,
    pub(crate) allocator: Option<vk::AllocationCallbacks<'static>>,
    /// The features that may be relied on.
    pub(crate) features: Features,
    pub(crate) counters: Counters,
    /// A size query has given more than the driver then wrote, as the specification allows. A size
    /// that is rounded up would hide new pipelines, so from then on sizes come from reading the data.
    overstates: AtomicBool,
    /// No cache may be created any more, not even for a worker or a compaction.
    pub(crate) disabled: AtomicBool,
}

/// A cache that is destroyed when dropped.
pub struct OwnedCache {
    driver: Arc<Driver>,
    /// The cache, until this is dropped.
    pub handle: vk::PipelineCache,
}

impl Drop for OwnedCache {
    fn drop(&mut self) {
        // SAFETY: this value owns the cache, which was made with these callbacks.
        reentrant(|| unsafe {
            self.driver
                .device
                .destroy_pipeline_cache(self.handle, self.driver.allocator.as_ref());
        });
    }
}

pub(crate) fn call_error(call: &str, result: vk::Result) -> Error {
    Error::driver(format!("{call} returned {result:?}"))
}

/// Checks that a stored payload starts with a valid Vulkan header for this device.
pub(crate) fn check_payload(payload: &[u8], identity: &DeviceIdentity) -> Result<(), Miss> {
    match (HeaderOne::decode(payload)?, identity.header()) {
        (found, expected) if found == expected => Ok(()),
        (found, expected) => Err(Miss::new(
            Reason::OtherDevice,
            format!("it is for {found}, not {expected}"),
        )),
    }
}

impl Driver {
    /// Makes no call to the driver.
    ///
    /// # Safety
    ///
    /// The device and the allocation callbacks outlive every use of the result.
    pub unsafe fn new(device: &ash::Device, options: &DeviceOptions) -> Arc<Self> {
        Arc::new(Self {
            device: device.clone(),
            allocator: options.allocator,
            features: options.features,
            counters: Counters::default(),
            overstates: AtomicBool::new(false),
            disabled: AtomicBool::new(false),
        })
    }

    /// # Safety
    ///
    /// `data` is empty or valid initial data, and the features that `flags` need are enabled.
    pub(crate) unsafe fn create(
        self: &Arc<Self>,
        flags: CacheFlags,
        data: &[u8],
    ) -> Result<OwnedCache, vk::Result> {
        if self.disabled.load(Relaxed) {
            return Err(vk::Result::ERROR_INITIALIZATION_FAILED);
        }
        let mut info = vk::PipelineCacheCreateInfo::default()
            .flags(vk::PipelineCacheCreateFlags::from_raw(flags.bits()));
        // Some drivers fail on a pointer that is not null with a size of zero.
        if !data.is_empty() {
            info = info.initial_data(data);
        }
        // SAFETY: the caller promises valid data, and flags whose features are enabled.
        let handle = reentrant(|| unsafe {
            self.device
                .create_pipeline_cache(&info, self.allocator.as_ref())
        })?;
        Ok(OwnedCache {
            driver: Arc::clone(self),
            handle,
        })
    }

    /// Creates a cache from data, makes sure that the driver kept it, and gives the size that the
    /// driver now reports, if it reports one.
    ///
    /// # Safety
    ///
    /// `data` is empty or valid initial data, and the features that `flags` need are enabled.
    pub unsafe fn seed(
        self: &Arc<Self>,
        flags: CacheFlags,
        data: &[u8],
    ) -> Result<(OwnedCache, Option<usize>), Miss> {
        // SAFETY: the caller promises valid data, and flags whose features are enabled.
        let cache = unsafe { self.create(flags, data) }
            .map_err(|result| Miss::refused(result.as_raw(), result))?;
        // SAFETY: no other thread has the new cache.
        let mut size = unsafe { self.size(cache.handle) }.ok();
        if !self.overstates.load(Relaxed)
            && size.is_some_and(|size| self.looks_overstated(data.len(), size))
        {
            // SAFETY: no other thread has the new cache.
            size = unsafe { self.read(cache.handle, size) }
                .ok()
                .map(|(_, size)| size)
                .or(size);
        }
        let size = size.filter(|size| *size >= HeaderOne::SIZE);
        if let Some(size) = size {
            Miss::check_loaded(data, size)?;
        }
        Ok((cache, size))
    }

    /// As [`Driver::seed`], from any number of payloads, merged.
    ///
    /// # Safety
    ///
    /// As for [`Driver::seed`], of each payload.
    pub unsafe fn seed_merged(
        self: &Arc<Self>,
        flags: CacheFlags,
        payloads: &[&[u8]],
    ) -> Result<(OwnedCache, Option<usize>), Miss> {
        // SAFETY: the caller promises valid payloads and flags, and no other thread has the new caches.
        unsafe {
            let (cache, mut size) =
                self.seed(flags, payloads.first().copied().unwrap_or_default())?;
            for payload in payloads.iter().skip(1) {
                self.merge(cache.handle, self.seed(flags, payload)?.0)
                    .map_err(|error| Miss::new(Reason::DriverRefused, error))?;
                size = self.size(cache.handle).ok();
            }
            Ok((cache, size))
        }
    }

    /// Whether a cache made from `len` bytes reports more than reserializing them would explain.
    ///
    /// A true size is round now and then, and reading a large cache to make sure is slow. A driver
    /// that rounds up does so for an empty cache too, so an empty one is asked first.
    fn looks_overstated(self: &Arc<Self>, len: usize, size: usize) -> bool {
        let is_round = |size: usize| size.is_multiple_of(256);
        let rounds_an_empty_cache = || {
            // SAFETY: there is no data and no flag, and no other thread has the new cache.
            unsafe {
                let empty = self.create(CacheFlags::empty(), &[]).ok();
                empty
                    .and_then(|cache| self.query_size(cache.handle).ok())
                    .is_none_or(is_round)
            }
        };
        size > len.max(MAX_EMPTY_LEN)
            && !same_size(len, size)
            && (size - len > len / 32 || (is_round(size) && rounds_an_empty_cache()))
    }

    /// Creates a cache from data that the driver has just returned, so a refusal is a driver error.
    ///
    /// # Safety
    ///
    /// As for [`Driver::create`].
    pub(crate) unsafe fn reseed(
        self: &Arc<Self>,
        flags: CacheFlags,
        data: &[u8],
    ) -> Result<(OwnedCache, Option<usize>), Error> {
        let seeded = HeaderOne::decode(data).map_err(Miss::from).and_then(|_| {
            // SAFETY: the caller promises valid data, and flags whose features are enabled.
            unsafe { self.seed(flags, data) }
        });
        seeded.map_err(|miss| Error::driver(format!("it would not take its own data back: {miss}")))
    }

    /// Copies `cache` to merge from, because RADV 22.3.6 empties the source of a merge.
    ///
    /// # Safety
    ///
    /// As for [`Driver::size`].
    pub(crate) unsafe fn copy(
        self: &Arc<Self>,
        cache: vk::PipelineCache,
    ) -> Result<OwnedCache, Error> {
        // SAFETY: the caller promises that `cache` may be read, and its data is the driver's own.
        unsafe {
            Ok(self
                .reseed(CacheFlags::empty(), &self.read(cache, None)?.0)?
                .0)
        }
    }

    /// # Safety
    ///
    /// `cache` is this device's, is not a data-graph cache, and is not in a call that needs it to
    /// itself: any call if it is externally synchronized, or a merge into it without the merge flag.
    pub(crate) unsafe fn size(&self, cache: vk::PipelineCache) -> Result<usize, Error> {
        // SAFETY: the caller promises that `cache` may be read.
        unsafe {
            match self.overstates.load(Relaxed) {
                true => Ok(self.read(cache, None)?.1),
                false => self.query_size(cache),
            }
        }
    }

    /// # Safety
    ///
    /// As for [`Driver::size`].
    unsafe fn query_size(&self, cache: vk::PipelineCache) -> Result<usize, Error> {
        let mut size = 0;
        // SAFETY: the caller promises that `cache` may be read. With no buffer, only the size is written.
        match unsafe { self.get_data(cache, &mut size, ptr::null_mut()) } {
            vk::Result::SUCCESS => Ok(size),
            result => Err(call_error("vkGetPipelineCacheData", result)),
        }
    }

    /// Returns the cache's data, and its size from before the read, so that a pipeline which arrives
    /// meanwhile counts as new. A known `size` saves the first query.
    ///
    /// # Safety
    ///
    /// As for [`Driver::size`].
    pub(crate) unsafe fn read(
        &self,
        cache: vk::PipelineCache,
        size: Option<usize>,
    ) -> Result<(Vec<u8>, usize), Error> {
        // SAFETY: the caller promises that `cache` may be read.
        unsafe { self.read_with_prefix(cache, size, 0) }
    }

    /// As `read`, after `prefix` zero bytes in which the caller can put a header with no copy.
    ///
    /// # Safety
    ///
    /// As for `Driver::size`.
    pub unsafe fn read_with_prefix(
        &self,
        cache: vk::PipelineCache,
        mut size: Option<usize>,
        prefix: usize,
    ) -> Result<(Vec<u8>, usize), Error> {
        let mut reports_count = true;
        for attempt in 0..READ_ATTEMPTS {
            // SAFETY: the caller promises that `cache` may be read.
            let asked = size
                .take()
                .filter(|_| !self.overstates.load(Relaxed))
                .map_or_else(|| unsafe { self.query_size(cache) }, Ok)?;
            if asked == 0 {
                return Err(Error::driver("it returned no data for the cache".into()));
            }
            let headroom = match attempt {
                1.. if reports_count => (asked / 16).saturating_add(64 << 10 << attempt),
                _ => 0,
            };
            let room = asked.saturating_add(headroom);
            let mut data = internal::zeroed(room.saturating_add(prefix))?;
            let mut count = room;
            // SAFETY: the caller promises that `cache` may be read, and the buffer has `count` bytes.
            match unsafe { self.get_data(cache, &mut count, data[prefix..].as_mut_ptr()) } {
                vk::Result::SUCCESS if count > room => {
                    return Err(Error::driver(format!("it claims {count} bytes in {room}")));
                }
                // This driver leaves the count as it was passed, so only an exact buffer will do.
                vk::Result::SUCCESS if headroom > 0 && count == room => reports_count = false,
                vk::Result::SUCCESS => {
                    data.truncate(prefix + count);
                    self.overstates
                        .fetch_or(count < asked && !same_size(asked, count), Relaxed);
                    let overstates = self.overstates.load(Relaxed);
                    return Ok((data, if overstates { count } else { asked }));
                }
                vk::Result::INCOMPLETE => {}
                result => return Err(call_error("vkGetPipelineCacheData", result)),
            }
        }
        Err(call_error("vkGetPipelineCacheData", vk::Result::INCOMPLETE))
    }

    /// Calls `vkGetPipelineCacheData` directly, since ash's wrapper retries `VK_INCOMPLETE` for ever.
    ///
    /// # Safety
    ///
    /// `cache` may be read, and `data` is null or has `count` bytes.
    unsafe fn get_data(
        &self,
        cache: vk::PipelineCache,
        count: &mut usize,
        data: *mut u8,
    ) -> vk::Result {
        let call = self.device.fp_v1_0().get_pipeline_cache_data;
        // SAFETY: the caller promises a readable cache, and null or a buffer of `count` bytes.
        unsafe { call(self.device.handle(), cache, count, data.cast()) }
    }

    /// Merges `source` into a cache, and consumes it, since a driver may empty it.
    ///
    /// # Safety
    ///
    /// `into` is this device's, and may be merged into now.
    pub unsafe fn merge(&self, into: vk::PipelineCache, source: OwnedCache) -> Result<(), Error> {
        // SAFETY: the caller promises that `into` may be merged into, and this owns `source`.
        reentrant(|| unsafe { self.device.merge_pipeline_caches(into, &[source.handle]) })
            .map_err(|result| call_error("vkMergePipelineCaches", result))
    }
}
