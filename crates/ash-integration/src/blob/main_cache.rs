//! The main `VkPipelineCache`, which the engine's threads, workers, the linker and saves all share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use ash::vk::{self, Handle};
use pipewarm_store::internal::sync::{Mutex, Rank, RwLock};

use super::worker_cache::WorkerCache;
use crate::vk::create::CacheSource;
use crate::vk::driver::{Driver, OwnedCache};
use crate::vk::gpu::GpuInfo;
use crate::{CacheFlags, DeviceOptions, Error};

pub(crate) struct MainCache {
    pub(crate) driver: Arc<Driver>,
    pub(crate) flags: CacheFlags,
    /// Only one creation may run at a time, by request or for external synchronization.
    pub(crate) serialized: bool,
    pub(crate) workers: Mutex<Vec<Arc<WorkerCache>>>,
    /// Set before the last save, which then waits for busy workers.
    pub(crate) closing: AtomicBool,
    /// The size that the driver reported after loading or at the last save, if it reported one.
    pub(crate) saved_size: Mutex<Option<usize>>,
    /// Sets aside the file that the cache was loaded from, if it was loaded from one.
    pub(crate) reject_file: Mutex<Option<Box<dyn Fn() + Send + Sync>>>,
    /// The driver cannot create pipelines with the cache, so the helpers go without it.
    is_rejected: AtomicBool,
    /// Creation takes this lock to read, and a merge or a replacement takes it to write. A save
    /// need not take it, because the session never runs one during a merge or a replacement.
    cache: RwLock<Option<OwnedCache>>,
    /// The handle in `cache`, readable without a lock.
    handle: AtomicU64,
}

impl MainCache {
    /// Checks the options against the device. There is no cache until [`MainCache::replace`].
    ///
    /// # Safety
    ///
    /// As for [`PipelineCache::open_with`](crate::PipelineCache::open_with).
    pub(crate) unsafe fn new(
        gpu: &GpuInfo,
        device: &ash::Device,
        options: &DeviceOptions,
    ) -> Result<Self, Error> {
        let options = &gpu.resolve(options)?;
        let external = options.flags.contains(CacheFlags::EXTERNALLY_SYNCHRONIZED);
        if gpu.autosaves && external {
            return Err(Error::InvalidOptions(
                "autosave would read an externally synchronized cache while its thread uses it",
            ));
        }
        Ok(Self {
            // SAFETY: the caller promises that the device and the callbacks outlive the cache.
            driver: unsafe { Driver::new(device, options) },
            flags: options.flags,
            serialized: options.serialize || external,
            workers: Mutex::new(Rank::MainCacheState, Vec::new()),
            closing: AtomicBool::new(false),
            saved_size: Mutex::new(Rank::MainCacheState, None),
            reject_file: Mutex::new(Rank::MainCacheState, None),
            is_rejected: AtomicBool::new(false),
            cache: RwLock::new(Rank::MainCache, None),
            handle: AtomicU64::new(0),
        })
    }

    /// The handle is null if the driver would make no cache, and after closing.
    pub(crate) fn handle(&self) -> vk::PipelineCache {
        vk::PipelineCache::from_raw(self.handle.load(Ordering::Acquire))
    }

    /// Runs `work`, which may create pipelines with the handle.
    pub(crate) fn with_shared<T>(&self, work: impl FnOnce(vk::PipelineCache) -> T) -> T {
        if self.serialized {
            return self.with_exclusive(work);
        }
        let _shared = self.cache.read();
        work(self.handle())
    }

    /// Runs `work` while none of pipewarm's own creation calls is using the handle.
    pub(crate) fn with_exclusive<T>(&self, work: impl FnOnce(vk::PipelineCache) -> T) -> T {
        let _exclusive = self.cache.write();
        work(self.handle())
    }

    /// Runs `work`, which may read the cache's data. Only a save calls this.
    pub(crate) fn with_readable<T>(&self, work: impl FnOnce(vk::PipelineCache) -> T) -> T {
        if self.flags.contains(CacheFlags::EXTERNALLY_SYNCHRONIZED) {
            self.with_exclusive(work)
        } else {
            work(self.handle())
        }
    }

    /// Replaces the cache with one for which the driver reports `size`. No save may be running.
    pub(crate) fn replace(&self, cache: Option<OwnedCache>, size: Option<usize>) {
        let mut slot = self.cache.write();
        self.handle.store(
            cache.as_ref().map_or(0, |cache| cache.handle.as_raw()),
            Ordering::Release,
        );
        *slot = cache;
        *self.saved_size.lock() = size;
    }

    /// Destroys every cache. Workers and linkers that outlive this compile without one.
    pub(crate) fn destroy(&self) {
        let workers = std::mem::take(&mut *self.workers.lock());
        for worker in workers {
            worker.destroy();
        }
        self.replace(None, None);
        self.driver.disabled.store(true, Ordering::Relaxed);
    }
}

impl CacheSource for MainCache {
    fn driver(&self) -> &Arc<Driver> {
        &self.driver
    }

    fn with_cache(&self, _: &[u8], work: &mut dyn FnMut(vk::PipelineCache)) {
        match self.is_rejected.load(Ordering::Relaxed) {
            true => self.with_shared(|_| work(vk::PipelineCache::null())),
            false => self.with_shared(work),
        }
    }

    fn reject(&self, _: &[u8], result: vk::Result) {
        log::warn!("creating a pipeline returned {result:?} with the cache, and works without it");
        self.is_rejected.store(true, Ordering::Relaxed);
        let reject_file = self.reject_file.lock().take();
        if let Some(reject_file) = reject_file {
            reject_file();
        }
    }
}
