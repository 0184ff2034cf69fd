//! A cache for each compiling thread.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use ash::vk;
use pipewarm_core::rules::Features;
use pipewarm_store::internal::sync::reentrant;

use super::cache::PipelineCache;
use super::main_cache::MainCache;
use super::worker_cache::WorkerCache;
use crate::vk::create::{self, CacheSource, Created};
use crate::vk::create_info::{CreateInfo, Probes};
use crate::vk::driver::Driver;

/// One thread's own cache, from [`PipelineCache::worker`]. A save merges it with the main one,
/// also after it has been dropped.
///
/// It starts empty, since seeding one for each thread would multiply the memory. So its helpers ask
/// the main cache first, which takes `pipelineCreationCacheControl`; without that feature, or with
/// serialized creation, they use the main cache alone. They never wait for a save: while one is
/// reading this cache they use the main one too.
pub struct Worker {
    main: Arc<MainCache>,
    own: Arc<WorkerCache>,
}

impl PipelineCache {
    /// A cache for one compiling thread. The cache of a dropped worker is used again, so short
    /// tasks can each take one.
    pub fn worker(&self) -> Worker {
        let main = &self.main;
        let idle = main
            .workers
            .lock()
            .iter()
            .find(|it| it.try_claim())
            .cloned();
        let own = idle.unwrap_or_else(|| {
            let own = Arc::new(WorkerCache::new(&main.driver));
            main.workers.lock().push(Arc::clone(&own));
            own
        });
        Worker {
            main: Arc::clone(main),
            own,
        }
    }
}

impl Worker {
    /// Lends the raw handle, for calls that have no helper. Nothing asks the main cache first.
    ///
    /// The handle is for `work` alone, which must not call into the cache. It is the main cache's
    /// while a save is reading this one.
    pub fn with_handle<T>(&mut self, work: impl FnOnce(vk::PipelineCache) -> T) -> T {
        self.own_or_main(|cache| reentrant(|| work(cache)))
    }

    fn own_or_main<T>(&self, work: impl FnOnce(vk::PipelineCache) -> T) -> T {
        let open = !self.main.closing.load(Ordering::Acquire) && !self.main.serialized;
        let locked = if open {
            self.own.cache.try_lock()
        } else {
            None
        };
        match locked.as_deref() {
            Some(Some(cache)) => work(cache.handle),
            _ => self.main.with_shared(work),
        }
    }

    /// As [`PipelineCache::create_graphics_pipelines`], with misses compiled into this cache.
    ///
    /// # Errors
    ///
    /// What the driver returned, with the pipelines that it did create.
    ///
    /// # Safety
    ///
    /// As for `vkCreateGraphicsPipelines`, and the device is alive.
    pub unsafe fn create_graphics_pipelines(
        &mut self,
        infos: &[vk::GraphicsPipelineCreateInfo<'_>],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
    ) -> Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)> {
        // SAFETY: the caller promises that `infos` and `allocator` are valid.
        unsafe { self.create(infos, allocator) }
    }

    /// As [`PipelineCache::create_compute_pipelines`], with misses compiled into this cache.
    ///
    /// # Errors
    ///
    /// What the driver returned, with the pipelines that it did create.
    ///
    /// # Safety
    ///
    /// As for `vkCreateComputePipelines`, and the device is alive.
    pub unsafe fn create_compute_pipelines(
        &mut self,
        infos: &[vk::ComputePipelineCreateInfo<'_>],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
    ) -> Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)> {
        // SAFETY: the caller promises that `infos` and `allocator` are valid.
        unsafe { self.create(infos, allocator) }
    }

    /// # Safety
    ///
    /// `infos` are valid for the device.
    unsafe fn create<I: CreateInfo>(
        &mut self,
        infos: &[I],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
    ) -> Created {
        let main = &*self.main;
        // SAFETY: the caller promises valid `infos`, and these are copies of them.
        let create = |source: &dyn CacheSource, infos: &[I]| unsafe {
            create::counted(source, &[], infos, allocator)
        };
        let can_probe = main.driver.features.contains(Features::CACHE_CONTROL) && !main.serialized;
        // SAFETY: the caller promises valid `infos`, which outlive their probes.
        let probe = || unsafe { create::cached_only(main, &Probes::new(infos)?, allocator) };
        let hits = if can_probe { probe() } else { None };
        let Some(mut pipelines) = hits else {
            return create(main, infos);
        };
        let missing = |pipeline: &vk::Pipeline| *pipeline == vk::Pipeline::null();
        let misses = infos
            .iter()
            .zip(&pipelines)
            .filter(|(_, pipeline)| missing(pipeline));
        let misses: Vec<I> = misses.map(|(info, _)| *info).collect();
        let (compiled, failure) = match create(self, &misses) {
            Ok(compiled) => (compiled, None),
            Err((compiled, result)) => (compiled, Some(result)),
        };
        for (slot, pipeline) in pipelines
            .iter_mut()
            .filter(|slot| missing(slot))
            .zip(compiled)
        {
            *slot = pipeline;
        }
        match failure {
            None => Ok(pipelines),
            Some(result) => Err((pipelines, result)),
        }
    }
}

impl CacheSource for Worker {
    fn driver(&self) -> &Arc<Driver> {
        &self.main.driver
    }

    fn with_cache(&self, _: &[u8], work: &mut dyn FnMut(vk::PipelineCache)) {
        self.own_or_main(work);
    }

    /// A worker's cache starts empty, so no stored byte is to blame.
    fn reject(&self, _: &[u8], _: vk::Result) {}
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.own.release();
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Worker").finish_non_exhaustive()
    }
}
