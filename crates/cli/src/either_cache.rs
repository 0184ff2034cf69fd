//! One type over `PipelineCache` and `ShardedCache`, for commands that work the same on both.

use std::slice;

use ash::vk;
use pipewarm_ash::{
    DeviceOptions, Error, Linker, Options, PipelineCache, Report, Saved, ShardedCache, Stats,
};
use pipewarm_workload::{Gpu, PipelineInfo};

pub enum Cache {
    Blob(PipelineCache),
    Shards(ShardedCache),
}

/// Evaluates the same expression for either kind of cache.
macro_rules! either {
    ($self:ident, $cache:ident => $expression:expr) => {
        match $self {
            Self::Blob($cache) => $expression,
            Self::Shards($cache) => $expression,
        }
    };
}

fn device_options(gpu: &Gpu) -> DeviceOptions {
    // SAFETY: this is the create info that the device was made with.
    gpu.with_create_info(|info| unsafe { DeviceOptions::default().enabled_in(info) })
        .api_version(gpu.api_version())
}

/// # Safety
///
/// The cache is closed or dropped before `gpu` is.
pub unsafe fn open_blob(gpu: &Gpu, options: &Options) -> Result<PipelineCache, Error> {
    let (instance, physical) = (gpu.instance(), gpu.physical_device());
    // SAFETY: all three handles come from `gpu`, which the caller keeps alive for the cache.
    unsafe {
        PipelineCache::open_with(
            instance,
            physical,
            gpu.device(),
            options,
            &device_options(gpu),
        )
    }
}

impl Cache {
    /// # Safety
    ///
    /// The cache is closed or dropped before `gpu` is.
    pub unsafe fn open(gpu: &Gpu, options: &Options, shards: bool) -> Result<Self, Error> {
        let (instance, physical) = (gpu.instance(), gpu.physical_device());
        // SAFETY: all three handles come from `gpu`, which the caller keeps alive for the cache.
        unsafe {
            match shards {
                true => ShardedCache::open_with(
                    instance,
                    physical,
                    gpu.device(),
                    options,
                    &device_options(gpu),
                )
                .map(Self::Shards),
                false => open_blob(gpu, options).map(Self::Blob),
            }
        }
    }

    pub fn report(&self) -> &Report {
        either!(self, cache => cache.report())
    }

    pub fn stats(&self) -> Stats {
        either!(self, cache => cache.stats())
    }

    /// # Safety
    ///
    /// The cache was opened on `gpu`, and the caller meets [`PipelineCache::linker`]'s other terms.
    pub unsafe fn linker(&self, gpu: &Gpu) -> Linker {
        // SAFETY: the caller promises that these are the handles that the cache was opened with.
        unsafe { either!(self, cache => cache.linker(gpu.instance(), gpu.physical_device())) }
    }

    /// Creates one sample pipeline, whose key is its number in decimal.
    ///
    /// # Safety
    ///
    /// `info` is valid for the cache's device.
    pub unsafe fn create(
        &self,
        number: u32,
        info: PipelineInfo<'_>,
    ) -> Result<Vec<vk::Pipeline>, vk::Result> {
        use PipelineInfo::{Compute, Graphics};
        let key = number.to_string();
        // SAFETY: the caller promises that `info` is valid for the cache's device.
        let created = unsafe {
            match (self, info) {
                (Self::Blob(cache), Graphics { info, .. }) => {
                    cache.create_graphics_pipelines(slice::from_ref(info), None)
                }
                (Self::Blob(cache), Compute(info)) => {
                    cache.create_compute_pipelines(slice::from_ref(info), None)
                }
                (Self::Shards(cache), Graphics { info, .. }) => {
                    cache.create_graphics_pipelines(key, slice::from_ref(info), None)
                }
                (Self::Shards(cache), Compute(info)) => {
                    cache.create_compute_pipelines(key, slice::from_ref(info), None)
                }
            }
        };
        created.map_err(|(_, result)| result)
    }

    pub fn close(self) -> Result<Saved, Error> {
        either!(self, cache => cache.close())
    }
}
