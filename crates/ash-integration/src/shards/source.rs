//! Makes the shards' `VkPipelineCache`s for the store, and hands them to the creation helpers.

use std::sync::Arc;

use ash::vk;
use pipewarm_core::header::HeaderOne;
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::rules::CacheFlags;
use pipewarm_store::Error;
use pipewarm_store::internal::Miss;
use pipewarm_store::internal::shards::{Pool, ShardDriver, ShardRef};
use pipewarm_store::internal::sync::Mutex;

use crate::vk::create::CacheSource;
use crate::vk::driver::{Driver, OwnedCache, check_payload};

pub(crate) struct ShardFactory {
    pub(super) driver: Arc<Driver>,
    pub(super) identity: DeviceIdentity,
    /// These never include external synchronization, since threads share shards.
    pub(super) flags: CacheFlags,
}

impl ShardDriver for ShardFactory {
    type Cache = OwnedCache;

    unsafe fn create(&self, payloads: &[&[u8]]) -> Result<(OwnedCache, Option<usize>), Miss> {
        for payload in payloads {
            check_payload(payload, &self.identity)?;
        }
        // SAFETY: the caller promises this driver's own payloads, and opening checked the flags.
        unsafe { self.driver.seed_merged(self.flags, payloads) }
    }

    fn size(&self, cache: &OwnedCache) -> Result<usize, Error> {
        // SAFETY: the cache is internally synchronized, and is merged into only before it is shared.
        unsafe { self.driver.size(cache.handle) }
    }

    fn read(&self, cache: &OwnedCache) -> Result<Option<Vec<u8>>, Error> {
        // SAFETY: the cache is internally synchronized, and is merged into only before it is shared.
        let (data, _) = unsafe { self.driver.read(cache.handle, None) }?;
        check_payload(&data, &self.identity)
            .map_err(|miss| Error::driver(format!("a shard's data is invalid: {miss}")))?;
        Ok((data.len() > HeaderOne::SIZE).then_some(data))
    }
}

pub(crate) fn handle(shard: &ShardRef<'_, ShardFactory>) -> vk::PipelineCache {
    shard
        .cache()
        .map_or(vk::PipelineCache::null(), |cache| cache.handle)
}

pub(crate) struct ShardSource {
    pub(crate) pool: Arc<Pool<ShardFactory>>,
    pub(super) driver: Arc<Driver>,
    /// Held during each creation, if the engine asked for one at a time.
    pub(super) serialize: Option<Mutex<()>>,
}

impl CacheSource for ShardSource {
    fn driver(&self) -> &Arc<Driver> {
        &self.driver
    }

    fn with_cache(&self, key: &[u8], work: &mut dyn FnMut(vk::PipelineCache)) {
        let _serialized = self.serialize.as_ref().map(Mutex::lock);
        let shard = self.pool.acquire(key);
        work(handle(&shard));
    }

    fn reject(&self, key: &[u8], result: vk::Result) {
        log::warn!("creating a pipeline returned {result:?} with its shard, and works without it");
        self.pool.reject(key);
    }
}
