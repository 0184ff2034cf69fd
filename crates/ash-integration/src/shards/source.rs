//! Shards as the store and the creation helpers see them.

use std::sync::{Arc, Mutex};

use ash::vk;
use pipewarm_core::header::HeaderOne;
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::rules::{CacheFlags, Features};
use pipewarm_store::session::{Miss, lock};
use pipewarm_store::shards::{Loan, Pool, ShardDriver};
use pipewarm_store::{Error, Reason};

use crate::create::CacheSource;
use crate::driver::{Driver, Owned, check_payload};
use crate::stats::Counters;

pub(super) struct Caches {
    pub(super) driver: Arc<Driver>,
    pub(super) identity: DeviceIdentity,
    /// Never for external synchronization.
    pub(super) flags: CacheFlags,
}

impl ShardDriver for Caches {
    type Cache = Owned;

    unsafe fn create(&self, payloads: &[&[u8]]) -> Result<(Owned, Option<usize>), Miss> {
        let seed = |payload: &[u8]| {
            check_payload(payload, &self.identity)?;
            // SAFETY: the caller's promise, and the flags were checked against the features.
            unsafe { self.driver.seed(self.flags, payload) }
        };
        let Some((first, others)) = payloads.split_first() else {
            // SAFETY: there is no data.
            return unsafe { self.driver.seed(self.flags, &[]) };
        };
        let (cache, mut size) = seed(first)?;
        for other in others {
            // SAFETY: nobody else has the new cache.
            unsafe { self.driver.merge(cache.handle, seed(other)?.0) }
                .map_err(|error| Miss::new(Reason::DriverRefused, error))?;
            size = self.size(&cache).ok();
        }
        Ok((cache, size))
    }

    fn size(&self, cache: &Owned) -> Result<usize, Error> {
        // SAFETY: the cache is internally synchronized, and is merged into only before it is shared.
        unsafe { self.driver.size(cache.handle) }
    }

    fn read(&self, cache: &Owned) -> Result<Option<Vec<u8>>, Error> {
        // SAFETY: as for its size.
        let (data, _) = unsafe { self.driver.read(cache.handle, None) }?;
        check_payload(&data, &self.identity)
            .map_err(|miss| Error::driver(format!("a shard's data is invalid: {miss}")))?;
        Ok((data.len() > HeaderOne::SIZE).then_some(data))
    }
}

pub(super) fn handle(loan: &Loan<'_, Caches>) -> vk::PipelineCache {
    loan.cache()
        .map_or(vk::PipelineCache::null(), |cache| cache.handle)
}

pub(super) struct Source {
    pub(super) pool: Arc<Pool<Caches>>,
    pub(super) driver: Arc<Driver>,
    pub(super) features: Features,
    pub(super) counters: Counters,
    /// There if one creation at a time was asked for.
    pub(super) serial: Option<Mutex<()>>,
}

impl CacheSource for Source {
    fn driver(&self) -> &Arc<Driver> {
        &self.driver
    }

    fn features(&self) -> Features {
        self.features
    }

    fn counters(&self) -> &Counters {
        &self.counters
    }

    fn lend(&self, key: &[u8], work: &mut dyn FnMut(vk::PipelineCache)) {
        let _alone = self.serial.as_ref().map(lock);
        let loan = self.pool.lend(key);
        work(handle(&loan));
    }

    fn reject(&self, key: &[u8], result: vk::Result) {
        log::warn!("creating a pipeline returned {result:?} with its shard, and works without it");
        self.pool.reject(key);
    }
}
