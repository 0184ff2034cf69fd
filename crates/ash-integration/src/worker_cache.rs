//! The cache behind a worker, which a save reads and which outlives the worker.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, TryLockError};

use pipewarm_core::rules::{CacheFlags, Features};
use pipewarm_store::Error;
use pipewarm_store::session::lock;

use crate::driver::{Driver, Owned};

pub(crate) struct WorkerCache {
    /// Locked by whoever is using it. `None` if the driver made none, and once closed.
    cache: Mutex<Option<Owned>>,
    empty_size: usize,
    saved_size: AtomicUsize,
    /// Whether a worker has it.
    taken: AtomicBool,
}

impl WorkerCache {
    pub(crate) fn new(driver: &Arc<Driver>, features: Features) -> Self {
        let mut flags = CacheFlags::empty();
        flags.set(
            CacheFlags::EXTERNALLY_SYNCHRONIZED,
            features.contains(Features::CACHE_CONTROL),
        );
        // SAFETY: there is no data, the flag's feature is enabled, and nobody else has the cache.
        let (cache, size) = unsafe { driver.seed(flags, &[]) }.ok().unzip();
        let empty_size = size.flatten().unwrap_or(0);
        Self {
            cache: Mutex::new(cache),
            empty_size,
            saved_size: AtomicUsize::new(empty_size),
            taken: AtomicBool::new(true),
        }
    }

    /// Claims it for a worker, unless one has it.
    pub(crate) fn take(&self) -> bool {
        !self.taken.swap(true, Ordering::AcqRel)
    }

    pub(crate) fn give_back(&self) {
        self.taken.store(false, Ordering::Release);
    }

    /// `None` while a save is reading it.
    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, Option<Owned>>> {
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
