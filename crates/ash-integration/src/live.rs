//! The live cache, as shared by the engine's threads, workers, the linker and the saver.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use ash::vk::{self, Handle};
use pipewarm_store::session::lock;

use crate::create::CacheSource;
use crate::driver::{Driver, Owned};
use crate::stats::Counters;
use crate::worker_cache::WorkerCache;
use crate::{CacheFlags, Features};

pub(crate) struct Live {
    pub(crate) driver: Arc<Driver>,
    pub(crate) flags: CacheFlags,
    pub(crate) features: Features,
    /// One creation at a time: asked for, or required by external synchronization.
    pub(crate) serial: bool,
    pub(crate) counters: Counters,
    pub(crate) workers: Mutex<Vec<Arc<WorkerCache>>>,
    /// Set before the last save, which then waits for busy workers.
    pub(crate) closing: AtomicBool,
    /// The size that the driver reported after loading or at the last save, if it reported one.
    pub(crate) saved_size: Mutex<Option<usize>>,
    /// Sets aside the file that the cache was loaded from, if it was loaded from one.
    pub(crate) reject_file: Mutex<Option<Box<dyn Fn() + Send + Sync>>>,
    /// The driver cannot create pipelines with the cache, so the helpers go without it.
    is_rejected: AtomicBool,
    /// Creation shares this lock, and merging into the cache or replacing it takes it alone. A
    /// save needs no part of it: the session keeps saves apart from whatever takes it alone.
    main: RwLock<Option<Owned>>,
    /// The handle in `main`, readable without a lock.
    handle: AtomicU64,
}

impl Live {
    /// With no cache yet: see [`Live::replace`].
    pub(crate) fn new(
        driver: Arc<Driver>,
        flags: CacheFlags,
        features: Features,
        serialize: bool,
    ) -> Self {
        Self {
            driver,
            flags,
            features,
            serial: serialize || flags.contains(CacheFlags::EXTERNALLY_SYNCHRONIZED),
            counters: Counters::default(),
            workers: Mutex::default(),
            closing: AtomicBool::new(false),
            saved_size: Mutex::default(),
            reject_file: Mutex::default(),
            is_rejected: AtomicBool::new(false),
            main: RwLock::default(),
            handle: AtomicU64::new(0),
        }
    }

    /// Null if the driver would make no cache, and once it is closed.
    pub(crate) fn handle(&self) -> vk::PipelineCache {
        vk::PipelineCache::from_raw(self.handle.load(Ordering::Acquire))
    }

    /// Runs `work`, which may create pipelines with the handle.
    pub(crate) fn compiling<T>(&self, work: impl FnOnce(vk::PipelineCache) -> T) -> T {
        if self.serial {
            return self.alone(work);
        }
        let _shared = self.main.read().unwrap_or_else(PoisonError::into_inner);
        work(self.handle())
    }

    /// Runs `work` while none of pipewarm's own creation calls is using the handle.
    pub(crate) fn alone<T>(&self, work: impl FnOnce(vk::PipelineCache) -> T) -> T {
        let _alone = self.main.write().unwrap_or_else(PoisonError::into_inner);
        work(self.handle())
    }

    /// Runs `work`, which may read the cache's data. Only a save calls this.
    pub(crate) fn saving<T>(&self, work: impl FnOnce(vk::PipelineCache) -> T) -> T {
        if self.flags.contains(CacheFlags::EXTERNALLY_SYNCHRONIZED) {
            self.alone(work)
        } else {
            work(self.handle())
        }
    }

    /// Destroys the cache and puts another, of this reported size, in its place. No save may be
    /// running.
    pub(crate) fn replace(&self, cache: Option<Owned>, size: Option<usize>) {
        let mut main = self.main.write().unwrap_or_else(PoisonError::into_inner);
        self.handle.store(
            cache.as_ref().map_or(0, |cache| cache.handle.as_raw()),
            Ordering::Release,
        );
        *main = cache;
        *lock(&self.saved_size) = size;
    }

    /// Destroys every cache. Workers and linkers that outlive this compile without one.
    pub(crate) fn destroy(&self) {
        let workers = std::mem::take(&mut *lock(&self.workers));
        workers.iter().for_each(|worker| worker.destroy());
        self.replace(None, None);
        self.driver.is_spared.store(true, Ordering::Relaxed);
    }
}

impl CacheSource for Live {
    fn driver(&self) -> &Arc<Driver> {
        &self.driver
    }

    fn features(&self) -> Features {
        self.features
    }

    fn counters(&self) -> &Counters {
        &self.counters
    }

    fn lend(&self, _: &[u8], work: &mut dyn FnMut(vk::PipelineCache)) {
        match self.is_rejected.load(Ordering::Relaxed) {
            true => self.compiling(|_| work(vk::PipelineCache::null())),
            false => self.compiling(work),
        }
    }

    fn reject(&self, _: &[u8], result: vk::Result) {
        log::warn!("creating a pipeline returned {result:?} with the cache, and works without it");
        self.is_rejected.store(true, Ordering::Relaxed);
        let reject_file = lock(&self.reject_file).take();
        reject_file.inspect(|reject| reject());
    }
}
