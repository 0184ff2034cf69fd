//! Reads the main cache and its workers back for a save. Merges go into a scratch cache, so the
//! engine's threads can go on compiling.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use pipewarm_store::internal::{Backend, Merged, Snapshot, same_size};

use super::main_cache::MainCache;
use super::worker_cache::WorkerCache;
use crate::vk::driver::OwnedCache;
use crate::{CacheFlags, Error};

pub(crate) struct VulkanBackend {
    main: Arc<MainCache>,
    /// The main cache's size at the last poll or read.
    size: Option<usize>,
    /// Whether the last poll found a worker that holds anything.
    has_workers: bool,
    /// The workers in the last read, with their sizes.
    read_workers: Vec<(Arc<WorkerCache>, usize)>,
}

impl VulkanBackend {
    pub(crate) fn new(main: Arc<MainCache>) -> Self {
        Self {
            main,
            size: None,
            has_workers: false,
            read_workers: Vec::new(),
        }
    }

    /// Calls `visit` for each worker that holds anything and is not busy, with its cache and size.
    fn visit_workers(
        &self,
        mut visit: impl FnMut(&Arc<WorkerCache>, &OwnedCache, usize) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let wait = self.main.closing.load(Ordering::Acquire);
        let workers = self.main.workers.lock().clone();
        workers.iter().try_for_each(|worker| {
            worker.visit_unless_empty(&self.main.driver, wait, |cache, size| {
                visit(worker, cache, size)
            })
        })
    }
}

impl Backend for VulkanBackend {
    fn poll(&mut self) -> Result<Option<u64>, Error> {
        // SAFETY: `with_readable` gives a cache that may be read.
        let size = self
            .main
            .with_readable(|cache| unsafe { self.main.driver.size(cache) })?;
        self.size = Some(size);
        let (mut sizes, mut has_workers) = (vec![size], false);
        self.visit_workers(|worker, _, size| {
            has_workers = true;
            if size != worker.saved_size() {
                sizes.push(size);
            }
            Ok(())
        })?;
        let same = self
            .main
            .saved_size
            .lock()
            .is_some_and(|saved| same_size(saved, size));
        self.has_workers = has_workers;
        let new = sizes.len() > 1 || !same;
        let mut fingerprint = DefaultHasher::new();
        sizes.hash(&mut fingerprint);
        Ok(new.then(|| fingerprint.finish()))
    }

    fn read(&mut self) -> Result<Snapshot, Error> {
        let driver = &self.main.driver;
        // Workers that are already saved are read too, since the file that held them may be gone.
        let (mut copies, mut read_workers) = (Vec::new(), Vec::new());
        self.visit_workers(|worker, cache, size| {
            // SAFETY: the worker's cache is locked while it is visited.
            copies.push(unsafe { driver.copy(cache.handle) }?);
            read_workers.push((Arc::clone(worker), size));
            Ok(())
        })?;
        // SAFETY: `with_readable` gives a cache that may be read.
        let (data, size) = self
            .main
            .with_readable(|cache| unsafe { driver.read(cache, self.size) })?;
        (self.size, self.read_workers) = (Some(size), read_workers);
        if copies.is_empty() {
            return Ok(Snapshot {
                data,
                repeatable: true,
            });
        }
        // SAFETY: the data is the driver's own, and no other thread has the scratch cache.
        unsafe {
            let (scratch, _) = driver.reseed(CacheFlags::empty(), &data)?;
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
        let driver = &self.main.driver;
        // SAFETY: both payloads are this driver's own, and no other thread has the scratch caches.
        unsafe {
            let (scratch, _) = match driver.seed(CacheFlags::empty(), stored) {
                Ok(seeded) => seeded,
                Err(miss) => return Ok(Merged::Refused(own, miss)),
            };
            let (source, _) = driver.reseed(CacheFlags::empty(), &own)?;
            drop(own);
            driver.merge(scratch.handle, source)?;
            Ok(Merged::Both(driver.read(scratch.handle, None)?.0))
        }
    }

    fn saved(&mut self) {
        *self.main.saved_size.lock() = self.size;
        for (worker, size) in self.read_workers.drain(..) {
            worker.saved(size);
        }
    }

    fn read_merges(&self) -> bool {
        self.has_workers
    }

    fn needs_exclusive_access(&self) -> bool {
        self.main
            .flags
            .contains(CacheFlags::EXTERNALLY_SYNCHRONIZED)
    }
}
