//! A cache for each compiling thread.

use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, TryLockError};

use ash::vk;
use pipewarm_store::session::lock;

use crate::create::{self, CreateInfo, Created};
use crate::driver::{Driver, Owned};
use crate::live::Live;
use crate::{CacheFlags, Error, Features, PipelineCache};

/// One thread's own cache, from [`PipelineCache::worker`]. A save merges it with the main one,
/// also after it has been dropped.
///
/// It starts empty, since seeding one for each thread would multiply the memory. So its helpers ask
/// the main cache first, which takes `pipelineCreationCacheControl`; without that feature, or with
/// serialized creation, they use the main cache alone. They never wait for a save: while one is
/// reading this cache they use the main one too.
pub struct Worker {
    live: Arc<Live>,
    own: Arc<WorkerCache>,
}

pub(crate) struct WorkerCache {
    /// Locked by whoever is using it. `None` if the driver made none, and once closed.
    cache: Mutex<Option<Owned>>,
    empty_size: usize,
    saved_size: AtomicUsize,
    /// Whether a [`Worker`] has it.
    taken: AtomicBool,
}

impl PipelineCache {
    /// A cache for one compiling thread. The cache of a dropped worker is used again, so short
    /// tasks can each take one.
    pub fn worker(&self) -> Worker {
        let live = &self.live;
        let take = |worker: &&Arc<WorkerCache>| !worker.taken.swap(true, Ordering::AcqRel);
        let idle = lock(&live.workers).iter().find(take).cloned();
        let own = idle.unwrap_or_else(|| {
            let own = Arc::new(WorkerCache::new(live));
            lock(&live.workers).push(Arc::clone(&own));
            own
        });
        Worker {
            live: Arc::clone(live),
            own,
        }
    }
}

impl WorkerCache {
    fn new(live: &Live) -> Self {
        let mut flags = CacheFlags::empty();
        flags.set(
            CacheFlags::EXTERNALLY_SYNCHRONIZED,
            live.features.contains(Features::CACHE_CONTROL),
        );
        // SAFETY: there is no data, the flag's feature is enabled, and nobody else has the cache.
        let (cache, size) = unsafe { live.driver.seed(flags, &[]) }.ok().unzip();
        let empty_size = size.flatten().unwrap_or(0);
        Self {
            cache: Mutex::new(cache),
            empty_size,
            saved_size: AtomicUsize::new(empty_size),
            taken: AtomicBool::new(true),
        }
    }

    fn try_lock(&self) -> Option<MutexGuard<'_, Option<Owned>>> {
        match self.cache.try_lock() {
            Ok(cache) => Some(cache),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }

    /// Calls `visit` with the cache locked, if it holds anything. Unless told to `wait`, passes
    /// over a busy one.
    pub(crate) fn if_filled(
        &self,
        driver: &Driver,
        wait: bool,
        visit: impl FnOnce(&Owned, usize) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let locked = if wait {
            Some(lock(&self.cache))
        } else {
            self.try_lock()
        };
        let Some(Some(cache)) = locked.as_deref() else {
            return Ok(());
        };
        // SAFETY: the lock keeps the worker's thread off the cache.
        match unsafe { driver.size(cache.handle) }? {
            size if size == self.empty_size => Ok(()),
            size => visit(cache, size),
        }
    }

    pub(crate) fn saved_size(&self) -> usize {
        self.saved_size.load(Ordering::Relaxed)
    }

    pub(crate) fn saved(&self, size: usize) {
        self.saved_size.store(size, Ordering::Relaxed);
    }

    pub(crate) fn destroy(&self) {
        *lock(&self.cache) = None;
    }
}

impl Worker {
    /// Lends the raw handle, for calls that have no helper. Nothing asks the main cache first.
    ///
    /// The handle is for `work` alone, which must not call into the cache. It is the main cache's
    /// while a save is reading this one.
    pub fn with_handle<T>(&mut self, work: impl FnOnce(vk::PipelineCache) -> T) -> T {
        let open = !self.live.closing.load(Ordering::Acquire) && !self.live.serial;
        let locked = open.then(|| self.own.try_lock()).flatten();
        match locked.as_deref() {
            Some(Some(cache)) => work(cache.handle),
            _ => self.live.compiling(work),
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
        // SAFETY: the caller's promise.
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
        // SAFETY: the caller's promise.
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
        let live = Arc::clone(&self.live);
        // SAFETY: the caller's promise covers the infos and their copies, and each cache is lent
        // for the call.
        let create =
            |cache, infos: &[I]| unsafe { create::counted(&live, cache, infos, allocator) };
        let can_ask = live.features.contains(Features::CACHE_CONTROL) && !live.serial;
        // SAFETY: as above.
        let Some(probes) = can_ask
            .then(|| unsafe { create::Probes::new(infos) })
            .flatten()
        else {
            return live.compiling(|main| create(main, infos));
        };
        let mut pipelines = match live.compiling(|main| create(main, probes.infos())) {
            Err((pipelines, vk::Result::PIPELINE_COMPILE_REQUIRED)) => pipelines,
            all_hits_or_failure => return all_hits_or_failure,
        };
        let missing = |pipeline: &vk::Pipeline| *pipeline == vk::Pipeline::null();
        let misses = infos
            .iter()
            .zip(&pipelines)
            .filter(|(_, pipeline)| missing(pipeline));
        let misses: Vec<I> = misses.map(|(info, _)| *info).collect();
        let (compiled, failure) = match self.with_handle(|own| create(own, &misses)) {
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

impl Drop for Worker {
    fn drop(&mut self) {
        self.own.taken.store(false, Ordering::Release);
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Worker").finish_non_exhaustive()
    }
}
