//! The four cache calls, made so that a misbehaving driver does no harm.

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ash::vk;
use pipewarm_core::header::HeaderOne;
use pipewarm_store::session::{self, LARGEST_EMPTY, Miss, same_size};

use crate::{CacheFlags, DeviceIdentity, DeviceOptions, Error, Reason};

/// How often the data is asked for while the cache keeps outgrowing the buffer.
const READ_ATTEMPTS: usize = 6;

/// A device that is alive. That promise, made when it was built, is what makes its methods safe.
pub(crate) struct Driver {
    pub(crate) device: ash::Device,
    pub(crate) allocator: Option<vk::AllocationCallbacks<'static>>,
    /// Its size query has given more than it then wrote, as the specification allows. A size that is
    /// rounded up would hide new pipelines, so from then on sizes come from reading the data.
    overstates: AtomicBool,
    /// It is to be asked for no cache at all, by a worker or a compaction either.
    pub(crate) is_spared: AtomicBool,
}

/// A cache that is destroyed when dropped.
pub(crate) struct Owned {
    driver: Arc<Driver>,
    pub(crate) handle: vk::PipelineCache,
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: the handle is this value's alone, and was made with these callbacks.
        unsafe {
            self.driver
                .device
                .destroy_pipeline_cache(self.handle, self.driver.allocator.as_ref());
        }
    }
}

pub(crate) fn failed(call: &str, result: vk::Result) -> Error {
    Error::driver(format!("{call} returned {result:?}"))
}

/// The store's check of a payload: a valid Vulkan header, for this device.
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
    /// # Safety
    ///
    /// The device and the allocation callbacks outlive every use of the result.
    pub(crate) unsafe fn new(device: &ash::Device, options: &DeviceOptions) -> Arc<Self> {
        Arc::new(Self {
            device: device.clone(),
            allocator: options.allocator,
            overstates: AtomicBool::new(false),
            is_spared: AtomicBool::new(false),
        })
    }

    /// # Safety
    ///
    /// `data` is empty or valid initial data, and the features that `flags` need are enabled.
    pub(crate) unsafe fn create(
        self: &Arc<Self>,
        flags: CacheFlags,
        data: &[u8],
    ) -> Result<Owned, vk::Result> {
        if self.is_spared.load(Relaxed) {
            return Err(vk::Result::ERROR_INITIALIZATION_FAILED);
        }
        let mut info = vk::PipelineCacheCreateInfo::default()
            .flags(vk::PipelineCacheCreateFlags::from_raw(flags.bits()));
        // Some drivers fail on a pointer that is not null with a size of zero.
        if !data.is_empty() {
            info = info.initial_data(data);
        }
        // SAFETY: the caller's promise.
        let handle = unsafe {
            self.device
                .create_pipeline_cache(&info, self.allocator.as_ref())
        }?;
        Ok(Owned {
            driver: Arc::clone(self),
            handle,
        })
    }

    /// Creates a cache from data, makes sure that the driver kept it, and gives the size that the
    /// driver now reports, if it reports one.
    ///
    /// # Safety
    ///
    /// As for [`Driver::create`].
    pub(crate) unsafe fn seed(
        self: &Arc<Self>,
        flags: CacheFlags,
        data: &[u8],
    ) -> Result<(Owned, Option<usize>), Miss> {
        // SAFETY: the caller's promise.
        let cache = unsafe { self.create(flags, data) }
            .map_err(|result| Miss::refused(result.as_raw(), result))?;
        // SAFETY: nobody else has the new cache.
        let mut size = unsafe { self.size(cache.handle) }.ok();
        if !self.overstates.load(Relaxed)
            && size.is_some_and(|size| self.looks_overstated(data.len(), size))
        {
            // SAFETY: the same.
            size = unsafe { self.read(cache.handle, size) }
                .ok()
                .map(|(_, size)| size)
                .or(size);
        }
        let size = size.filter(|size| *size >= HeaderOne::SIZE);
        size.map_or(Ok(()), |size| Miss::unless_taken(data, size))?;
        Ok((cache, size))
    }

    /// Whether a cache made from `len` bytes reports a size that drift alone does not explain.
    ///
    /// Drift lands on a round size now and then, and reading a large cache to make sure is slow. A
    /// driver that rounds does so for an empty cache too, so that is asked first.
    fn looks_overstated(self: &Arc<Self>, len: usize, size: usize) -> bool {
        let is_round = |size: usize| size.is_multiple_of(256);
        let rounds_an_empty_cache = || {
            // SAFETY: there is no data and no flag, and nobody else has the new cache.
            unsafe {
                let empty = self.create(CacheFlags::empty(), &[]).ok();
                empty
                    .and_then(|cache| self.query_size(cache.handle).ok())
                    .is_none_or(is_round)
            }
        };
        size > len.max(LARGEST_EMPTY)
            && !same_size(len, size)
            && (size - len > len / 32 || (is_round(size) && rounds_an_empty_cache()))
    }

    /// A cache from data that the driver has just returned, and so must take.
    ///
    /// # Safety
    ///
    /// As for [`Driver::create`].
    pub(crate) unsafe fn reseed(
        self: &Arc<Self>,
        flags: CacheFlags,
        data: &[u8],
    ) -> Result<(Owned, Option<usize>), Error> {
        let seeded = HeaderOne::decode(data).map_err(Miss::from).and_then(|_| {
            // SAFETY: the caller's promise.
            unsafe { self.seed(flags, data) }
        });
        seeded.map_err(|miss| Error::driver(format!("it would not take its own data back: {miss}")))
    }

    /// A cache to merge from, in place of `cache`: RADV 22.3.6 empties the source of a merge.
    ///
    /// # Safety
    ///
    /// As for [`Driver::size`].
    pub(crate) unsafe fn copy(self: &Arc<Self>, cache: vk::PipelineCache) -> Result<Owned, Error> {
        // SAFETY: the caller's promise, and then the data is the driver's own.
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
        // SAFETY: the caller's promise.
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
        // SAFETY: the caller's promise; with no buffer, only the size is written.
        match unsafe { self.get_data(cache, &mut size, ptr::null_mut()) } {
            vk::Result::SUCCESS => Ok(size),
            result => Err(failed("vkGetPipelineCacheData", result)),
        }
    }

    /// The cache's data, whole, and the size that it reported before the data was read: a pipeline
    /// that arrives meanwhile then counts as new. `size` spares the first query.
    ///
    /// # Safety
    ///
    /// As for [`Driver::size`].
    pub(crate) unsafe fn read(
        &self,
        cache: vk::PipelineCache,
        mut size: Option<usize>,
    ) -> Result<(Vec<u8>, usize), Error> {
        let mut reports_count = true;
        for attempt in 0..READ_ATTEMPTS {
            // SAFETY: the caller's promise.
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
            let mut data = session::zeroed(asked.saturating_add(headroom))?;
            let mut count = data.len();
            // SAFETY: the caller's promise, and `data` has `count` bytes.
            match unsafe { self.get_data(cache, &mut count, data.as_mut_ptr()) } {
                vk::Result::SUCCESS if count > data.len() => {
                    let room = data.len();
                    return Err(Error::driver(format!("it claims {count} bytes in {room}")));
                }
                // This driver leaves the count as it was passed, so only an exact buffer will do.
                vk::Result::SUCCESS if headroom > 0 && count == data.len() => reports_count = false,
                vk::Result::SUCCESS => {
                    data.truncate(count);
                    self.overstates
                        .fetch_or(count < asked && !same_size(asked, count), Relaxed);
                    return Ok((
                        data,
                        if self.overstates.load(Relaxed) {
                            count
                        } else {
                            asked
                        },
                    ));
                }
                vk::Result::INCOMPLETE => {}
                result => return Err(failed("vkGetPipelineCacheData", result)),
            }
        }
        Err(failed("vkGetPipelineCacheData", vk::Result::INCOMPLETE))
    }

    /// ash's own wrapper retries `VK_INCOMPLETE` without end.
    unsafe fn get_data(
        &self,
        cache: vk::PipelineCache,
        count: &mut usize,
        data: *mut u8,
    ) -> vk::Result {
        let call = self.device.fp_v1_0().get_pipeline_cache_data;
        // SAFETY: the two callers above pass a valid cache, and null or a buffer of `count` bytes.
        unsafe { call(self.device.handle(), cache, count, data.cast()) }
    }

    /// Takes the source, since a driver may empty it.
    ///
    /// # Safety
    ///
    /// `into` is this device's, and may be merged into now.
    pub(crate) unsafe fn merge(&self, into: vk::PipelineCache, source: Owned) -> Result<(), Error> {
        // SAFETY: the caller's promise; the source is ours alone.
        unsafe { self.device.merge_pipeline_caches(into, &[source.handle]) }
            .map_err(|result| failed("vkMergePipelineCaches", result))
    }
}
