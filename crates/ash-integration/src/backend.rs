//! Reading the live cache and its workers back for a save. Merges go into a scratch cache, so the
//! engine's threads can go on compiling.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use pipewarm_store::session::{Backend, Merged, Snapshot, lock, same_size};

use crate::driver::Owned;
use crate::live::Live;
use crate::worker_cache::WorkerCache;
use crate::{CacheFlags, Error};

const SCRATCH: CacheFlags = CacheFlags::empty();

pub(crate) struct VulkanBackend {
    live: Arc<Live>,
    /// The main cache's size at the last poll or read.
    size: Option<usize>,
    /// Whether the last poll found a worker that holds anything.
    has_workers: bool,
    /// The workers in the last read, with their sizes.
    read_workers: Vec<(Arc<WorkerCache>, usize)>,
}

impl VulkanBackend {
    pub(crate) fn new(live: Arc<Live>) -> Self {
        Self {
            live,
            size: None,
            has_workers: false,
            read_workers: Vec::new(),
        }
    }

    /// Calls `visit` for each worker that holds anything and is not busy, with its cache and size.
    fn filled_workers(
        &self,
        mut visit: impl FnMut(&Arc<WorkerCache>, &Owned, usize) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let wait = self.live.closing.load(Ordering::Acquire);
        let workers = lock(&self.live.workers).clone();
        workers.iter().try_for_each(|worker| {
            worker.if_filled(&self.live.driver, wait, |cache, size| {
                visit(worker, cache, size)
            })
        })
    }
}

impl Backend for VulkanBackend {
    fn poll(&mut self) -> Result<Option<u64>, Error> {
        // SAFETY: `saving` gives a cache that may be read.
        let size = self
            .live
            .saving(|cache| unsafe { self.live.driver.size(cache) })?;
        self.size = Some(size);
        let (mut sizes, mut any_filled) = (vec![size], false);
        self.filled_workers(|worker, _, size| {
            any_filled = true;
            if size != worker.saved_size() {
                sizes.push(size);
            }
            Ok(())
        })?;
        let same = lock(&self.live.saved_size).is_some_and(|saved| same_size(saved, size));
        self.has_workers = any_filled;
        let new = sizes.len() > 1 || !same;
        let mut fingerprint = DefaultHasher::new();
        sizes.hash(&mut fingerprint);
        Ok(new.then(|| fingerprint.finish()))
    }

    fn read(&mut self) -> Result<Snapshot, Error> {
        let driver = &self.live.driver;
        // Also those that are saved already: the file that held them may have gone.
        let (mut copies, mut read_workers) = (Vec::new(), Vec::new());
        self.filled_workers(|worker, cache, size| {
            // SAFETY: the worker's cache is locked while it is visited.
            copies.push(unsafe { driver.copy(cache.handle) }?);
            read_workers.push((Arc::clone(worker), size));
            Ok(())
        })?;
        // SAFETY: `saving` gives a cache that may be read.
        let (data, size) = self
            .live
            .saving(|cache| unsafe { driver.read(cache, self.size) })?;
        (self.size, self.read_workers) = (Some(size), read_workers);
        if copies.is_empty() {
            return Ok(Snapshot {
                data,
                repeatable: true,
            });
        }
        // SAFETY: the data is the driver's own, and nobody else has the scratch cache.
        unsafe {
            let (scratch, _) = driver.reseed(SCRATCH, &data)?;
            drop(data);
            copies
                .into_iter()
                .try_for_each(|copy| driver.merge(scratch.handle, copy))?;
            Ok(Snapshot {
                data: driver.read(scratch.handle, None)?.0,
                repeatable: false,
            })
        }
    }

    fn merge(&mut self, own: Vec<u8>, stored: &[u8]) -> Result<Merged, Error> {
        let driver = &self.live.driver;
        // SAFETY: both payloads are this driver's own, and nobody else has the scratch caches.
        unsafe {
            let (scratch, _) = match driver.seed(SCRATCH, stored) {
                Ok(seeded) => seeded,
                Err(miss) => return Ok(Merged::Refused(own, miss)),
            };
            let (source, _) = driver.reseed(SCRATCH, &own)?;
            drop(own);
            driver.merge(scratch.handle, source)?;
            Ok(Merged::Both(driver.read(scratch.handle, None)?.0))
        }
    }

    fn saved(&mut self) {
        *lock(&self.live.saved_size) = self.size;
        for (worker, size) in self.read_workers.drain(..) {
            worker.saved(size);
        }
    }

    fn read_merges(&self) -> bool {
        self.has_workers
    }

    fn needs_exclusive_access(&self) -> bool {
        self.live
            .flags
            .contains(CacheFlags::EXTERNALLY_SYNCHRONIZED)
    }
}
