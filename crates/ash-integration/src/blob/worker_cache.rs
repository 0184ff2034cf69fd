//! The cache behind a worker, which a save reads and which outlives the worker.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use pipewarm_core::rules::{CacheFlags, Features};
use pipewarm_store::Error;
use pipewarm_store::internal::sync::{Mutex, Rank};

use crate::vk::driver::{Driver, OwnedCache};

pub(crate) struct WorkerCache {
    /// The worker or a save locks the cache to use it. It is `None` if the driver made none, and
    /// after closing.
    pub(super) cache: Mutex<Option<OwnedCache>>,
    empty_size: usize,
    saved_size: AtomicUsize,
    /// Whether a `Worker` has claimed this cache.
    in_use: AtomicBool,
}

impl WorkerCache {
    pub(crate) fn new(driver: &Arc<Driver>) -> Self {
        let mut flags = CacheFlags::empty();
        flags.set(
            CacheFlags::EXTERNALLY_SYNCHRONIZED,
            driver.features.contains(Features::CACHE_CONTROL),
        );
        // SAFETY: there is no data, the flag's feature is enabled, and no other thread has the cache.
        let (cache, size) = unsafe { driver.seed(flags, &[]) }.ok().unzip();
        let empty_size = size.flatten().unwrap_or(0);
        Self {
            cache: Mutex::new(Rank::WorkerCache, cache),
            empty_size,
            saved_size: AtomicUsize::new(empty_size),
            in_use: AtomicBool::new(true),
        }
    }

    /// Claims this cache for a worker, and returns `false` if another has it.
    pub(crate) fn try_claim(&self) -> bool {
        !self.in_use.swap(true, Ordering::AcqRel)
    }

    pub(crate) fn release(&self) {
        self.in_use.store(false, Ordering::Release);
    }

    /// Calls `visit` with the cache locked. A busy cache is skipped unless `wait` is set.
    pub(crate) fn visit_unless_empty(
        &self,
        driver: &Driver,
        wait: bool,
        visit: impl FnOnce(&OwnedCache, usize) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let locked = if wait {
            Some(self.cache.lock())
        } else {
            self.cache.try_lock()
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
        *self.cache.lock() = None;
    }
}
