//! Scratch caches on the Vulkan device beneath wgpu's, for what wgpu has no call for.

use std::sync::Arc;

use pipewarm_ash::CacheFlags;
use pipewarm_ash::internal::{Driver, OwnedCache};
use pipewarm_core::internal::wgpu::{HEADER_LEN, header, unwrap};
use pipewarm_store::internal::Miss;

use crate::{DeviceIdentity, Error};

#[derive(Clone)]
pub(crate) struct Vulkan {
    /// Keeps the device of `driver` alive: wgpu destroys the `VkDevice` only with the last reference to this.
    pub(crate) device: wgpu::Device,
    pub(crate) identity: DeviceIdentity,
    pub(crate) driver: Arc<Driver>,
}

impl Vulkan {
    /// Finds the Vulkan device beneath `device`. The error is a detail for the report, or empty.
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
        // SAFETY: none of wgpu's objects is changed or destroyed through the raw handles.
        if let Some(hal) = unsafe { device.as_hal::<wgpu::hal::api::Vulkan>() } {
            let instance = hal.shared_instance().raw_instance();
            let (gpu, raw) = (hal.raw_physical_device(), hal.raw_device());
            return Some(Self {
                device: device.clone(),
                // SAFETY: the physical device is this instance's, which the device keeps alive.
                identity: unsafe { pipewarm_ash::internal::identify(instance, gpu) }.0,
                // SAFETY: `device` keeps the raw device alive, and no scratch cache outlives `self`.
                driver: unsafe { Driver::new(raw, &Default::default()) },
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
    /// As for [`Vulkan::seed`].
    pub(crate) unsafe fn create_cache(
        &self,
        payload: Option<&[u8]>,
    ) -> Result<(wgpu::PipelineCache, Option<usize>), Miss> {
        // SAFETY: the caller promises that the payload is this driver's own.
        let (scratch, size) = unsafe { self.seed(payload.as_slice()) }?;
        drop(scratch);
        let descriptor = wgpu::PipelineCacheDescriptor {
            label: Some("pipewarm"),
            data: payload,
            fallback: true,
        };
        // SAFETY: the caller promises that the payload is this driver's own.
        let cache = unsafe { self.device.create_pipeline_cache(&descriptor) };
        Ok((cache, size))
    }

    /// Merges payloads with wgpu's header into a scratch cache, as [`Driver::seed_merged`] does.
    ///
    /// # Safety
    ///
    /// Each payload is what [`wgpu::PipelineCache::get_data`] or [`Vulkan::payload`] gave on this
    /// driver. The scratch cache is dropped before `self`.
    pub(crate) unsafe fn seed(
        &self,
        payloads: &[&[u8]],
    ) -> Result<(OwnedCache, Option<usize>), Miss> {
        let blobs = payloads.iter().map(|it| unwrap(it, &self.identity));
        let blobs = blobs.collect::<Result<Vec<_>, _>>()?;
        // SAFETY: the caller promises that the data is this driver's own, and there is no flag.
        unsafe { self.driver.seed_merged(CacheFlags::empty(), &blobs) }
    }

    /// The data of a cache from [`Vulkan::seed`], behind the header that wgpu expects.
    pub(crate) fn payload(&self, scratch: OwnedCache) -> Result<Vec<u8>, Error> {
        // SAFETY: this owns the scratch cache, so no other call is using it.
        let read = unsafe {
            self.driver
                .read_with_prefix(scratch.handle, None, HEADER_LEN)
        };
        let (mut payload, _) = read?;
        let (head, blob) = payload.split_at_mut(HEADER_LEN);
        head.copy_from_slice(&header(&self.identity, blob.len() as u64));
        Ok(payload)
    }
}

pub(crate) fn data_of(cache: &wgpu::PipelineCache) -> Result<Vec<u8>, Error> {
    cache.get_data().ok_or_else(|| {
        Error::driver("wgpu gave no data: the device may be lost or destroyed".into())
    })
}
