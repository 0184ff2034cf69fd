//! Scratch caches on the Vulkan device beneath wgpu's, for what wgpu has no call for.

use std::ptr;

use ash::vk;
use pipewarm_core::foreign::wgpu::{HEADER_LEN, header, unwrap};
use pipewarm_core::header::HeaderOne;
use pipewarm_store::session::{self, Miss};

use crate::{DeviceIdentity, Error};

#[derive(Clone)]
pub(crate) struct Vulkan {
    /// Keeps `raw` alive: wgpu destroys the `VkDevice` only with the last reference to this.
    pub(crate) device: wgpu::Device,
    pub(crate) identity: DeviceIdentity,
    raw: ash::Device,
}

impl Vulkan {
    /// The raw device, or what the report should add about its absence.
    pub(crate) fn find(
        adapter: &wgpu::Adapter,
        device: &wgpu::Device,
    ) -> Result<Self, &'static str> {
        let feature = wgpu::Features::PIPELINE_CACHE;
        if device.features().contains(feature) {
            Self::of(device).ok_or(match device.adapter_info().backend {
                wgpu::Backend::Vulkan => "pipewarm-wgpu needs its vulkan-portability feature here",
                _ => "",
            })
        } else if adapter.features().contains(feature) {
            Err("the adapter has Features::PIPELINE_CACHE, but the device was requested without it")
        } else {
            Err("")
        }
    }

    /// `None` if the device is another back end's.
    fn of(device: &wgpu::Device) -> Option<Self> {
        // The systems on which wgpu is built with its Vulkan back end.
        #[cfg(any(
            windows,
            target_os = "linux",
            target_os = "android",
            target_os = "freebsd",
            all(target_vendor = "apple", feature = "vulkan-portability"),
        ))]
        // SAFETY: nothing of wgpu's is changed or destroyed through the handles.
        if let Some(hal) = unsafe { device.as_hal::<wgpu::hal::api::Vulkan>() } {
            let instance = hal.shared_instance().raw_instance();
            // SAFETY: the physical device is this instance's, which the device keeps alive.
            let gpu = unsafe { instance.get_physical_device_properties(hal.raw_physical_device()) };
            return Some(Self {
                device: device.clone(),
                identity: DeviceIdentity::new(
                    gpu.vendor_id,
                    gpu.device_id,
                    gpu.driver_version,
                    gpu.pipeline_cache_uuid,
                ),
                raw: hal.raw_device().clone(),
            });
        }
        let _ = device;
        None
    }

    /// Makes wgpu's cache, once the driver has shown on a scratch cache that it takes the data.
    /// wgpu itself answers a failed `vkCreatePipelineCache` by losing the device.
    ///
    /// # Safety
    ///
    /// As for [`Vulkan::seed`], whose size this gives too.
    pub(crate) unsafe fn create_cache(
        &self,
        payload: Option<&[u8]>,
    ) -> Result<(wgpu::PipelineCache, Option<usize>), Miss> {
        // SAFETY: the caller's promise.
        let (trial, size) = unsafe { self.seed(payload) }?;
        drop(trial);
        let descriptor = wgpu::PipelineCacheDescriptor {
            label: Some("pipewarm"),
            data: payload,
            fallback: true,
        };
        // SAFETY: the caller's promise.
        Ok((
            unsafe { self.device.create_pipeline_cache(&descriptor) },
            size,
        ))
    }

    /// Creates a cache from data with wgpu's header, makes sure that the driver kept it, and gives
    /// the size that the driver now reports, if it reports one.
    ///
    /// # Safety
    ///
    /// `payload` is what [`wgpu::PipelineCache::get_data`] or [`Scratch::payload`] gave on this
    /// driver.
    pub(crate) unsafe fn seed(
        &self,
        payload: Option<&[u8]>,
    ) -> Result<(Scratch<'_>, Option<usize>), Miss> {
        let blob = payload
            .map(|payload| unwrap(payload, &self.identity))
            .transpose()?;
        let info = vk::PipelineCacheCreateInfo::default();
        let info = blob.map_or(info, |blob| info.initial_data(blob));
        // SAFETY: the caller's promise.
        let handle = unsafe { self.raw.create_pipeline_cache(&info, None) }
            .map_err(|result| Miss::refused(result.as_raw(), result))?;
        let scratch = Scratch {
            vulkan: self,
            handle,
        };
        let size = scratch
            .get(None)
            .ok()
            .filter(|size| *size >= HeaderOne::SIZE);
        blob.zip(size)
            .map_or(Ok(()), |(blob, size)| Miss::unless_taken(blob, size))?;
        Ok((scratch, size))
    }
}

/// A cache that neither wgpu nor another thread knows of. It is destroyed when dropped.
pub(crate) struct Scratch<'a> {
    vulkan: &'a Vulkan,
    handle: vk::PipelineCache,
}

impl Scratch<'_> {
    /// Takes the source, since a driver may empty it.
    pub(crate) fn merge(&mut self, source: Self) -> Result<(), Error> {
        let raw = &self.vulkan.raw;
        // SAFETY: two distinct caches, of the one device that a back end has, and ours alone.
        unsafe { raw.merge_pipeline_caches(self.handle, &[source.handle]) }
            .map_err(|result| failed("vkMergePipelineCaches", result))
    }

    /// The data, behind the header that wgpu expects. Nothing adds to a scratch cache meanwhile,
    /// so one attempt is enough.
    pub(crate) fn payload(&self) -> Result<Vec<u8>, Error> {
        let size = self.get(None)?;
        let mut payload = session::zeroed(size.saturating_add(HEADER_LEN))?;
        let (head, blob) = payload.split_at_mut(HEADER_LEN);
        let count = self.get(Some(blob))?;
        if count > size {
            return Err(Error::driver(format!("it claims {count} bytes in {size}")));
        }
        head.copy_from_slice(&header(&self.vulkan.identity, count as u64));
        payload.truncate(HEADER_LEN + count);
        Ok(payload)
    }

    /// `vkGetPipelineCacheData`, and the count that it gives. ash's own wrapper has no size query,
    /// and retries `VK_INCOMPLETE` without end.
    fn get(&self, buffer: Option<&mut [u8]>) -> Result<usize, Error> {
        let raw = &self.vulkan.raw;
        let call = raw.fp_v1_0().get_pipeline_cache_data;
        let (mut count, data) = buffer.map_or((0, ptr::null_mut()), |buffer| {
            (buffer.len(), buffer.as_mut_ptr())
        });
        // SAFETY: the cache is this device's, and `data` is null or has `count` bytes.
        match unsafe { call(raw.handle(), self.handle, &mut count, data.cast()) } {
            vk::Result::SUCCESS => Ok(count),
            result => Err(failed("vkGetPipelineCacheData", result)),
        }
    }
}

impl Drop for Scratch<'_> {
    fn drop(&mut self) {
        // SAFETY: the handle is this value's alone, and its device is alive.
        unsafe { self.vulkan.raw.destroy_pipeline_cache(self.handle, None) };
    }
}

pub(crate) fn data_of(cache: &wgpu::PipelineCache) -> Result<Vec<u8>, Error> {
    cache.get_data().ok_or_else(|| {
        Error::driver("wgpu gave no data: the device may be lost or destroyed".into())
    })
}

fn failed(call: &str, result: vk::Result) -> Error {
    Error::driver(format!("{call} returned {result:?}"))
}
