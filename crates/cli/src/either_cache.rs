//! A blob or shards, for a command that works the same on both.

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

/// The same expression for both.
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
    // SAFETY: the handles belong together, and the caller vouches for their lifetime.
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
    /// As for [`open_blob`].
    pub unsafe fn open(gpu: &Gpu, options: &Options, shards: bool) -> Result<Self, Error> {
        let (instance, physical) = (gpu.instance(), gpu.physical_device());
        // SAFETY: the handles belong together, and the caller vouches for their lifetime.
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
    /// As for [`PipelineCache::linker`].
    pub unsafe fn linker(&self, gpu: &Gpu) -> Linker {
        // SAFETY: the caller's promise.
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
        // SAFETY: the caller's promise.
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
