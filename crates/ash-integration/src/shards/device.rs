//! A device with its shards: where the hook and replay both create pipelines.

use ash::vk;
use blake3::Hash;
use pipewarm_store::internal::Guard;
use pipewarm_store::internal::pack::Key;
use pipewarm_store::internal::shards::{CacheResult, User};
use pipewarm_store::internal::sync::{Rank, RwLock};

use super::{ShardedCache, key::ShardKeys, source::handle};
use crate::vk::dispatch::DeviceDispatch;
use crate::{DeviceOptions, Error, Options, Reason, Report, Saved};

/// Any thread may use it, also while another closes it.
pub struct DeviceShards {
    /// The device's commands.
    pub dispatch: DeviceDispatch,
    /// The hashes from which a pipeline's shard key is made.
    pub keys: ShardKeys,
    /// `None` once closed, or if `PIPEWARM_DISABLE` is set.
    cache: RwLock<Option<ShardedCache>>,
}

impl DeviceShards {
    /// With `has_callbacks`, the driver is called only while a shard is in use, and on closing. A
    /// program's allocation callbacks may run only inside that program's own Vulkan calls.
    ///
    /// # Safety
    ///
    /// The device was created from `gpu`, a physical device of `instance`, and
    /// [`DeviceShards::close`] is called before it is destroyed.
    pub unsafe fn open(
        instance: &ash::Instance,
        gpu: vk::PhysicalDevice,
        dispatch: DeviceDispatch,
        options: &Options,
        has_callbacks: bool,
    ) -> Result<(Self, Report), Error> {
        let device_options = only_inside_calls(DeviceOptions::default(), has_callbacks);
        // SAFETY: the caller promises that the handles belong together, and the options claim no feature.
        let cache = unsafe {
            ShardedCache::open_with(instance, gpu, &dispatch.device, options, &device_options)
        }?;
        let report = cache.report().clone();
        // A disabled hook must not come between a program and its own cache.
        let is_on = report.reason() != Some(Reason::Disabled);
        let cache = RwLock::new(Rank::DeviceShards, is_on.then_some(cache));
        Ok((
            Self {
                dispatch,
                keys: ShardKeys::default(),
                cache,
            },
            report,
        ))
    }

    fn if_open<T>(&self, work: impl FnOnce(&ShardedCache) -> T) -> Option<T> {
        self.cache.read().as_ref().map(work)
    }

    /// Runs `create` with the key's shard, unless there is none to be had.
    pub fn with(
        &self,
        key: &Hash,
        user: User,
        create: impl FnOnce(vk::PipelineCache),
    ) -> CacheResult {
        let create = |shard| {
            if shard != vk::PipelineCache::null() {
                create(shard);
            }
        };
        let result = self.if_open(|cache| {
            cache
                .source
                .pool
                .acquire_for(key.as_bytes(), user)
                .detect_hit(|shard| create(handle(shard)))
        });
        result.unwrap_or(CacheResult::Uncached)
    }

    /// Drops the key's shard, because creation fails with it and works without it.
    pub fn reject(&self, key: &Hash) {
        self.if_open(|cache| cache.source.pool.reject(key.as_bytes()));
    }

    /// Gives `create` the binaries of the shader objects of `key`, if they are stored.
    pub fn with_binary<T>(
        &self,
        key: &Hash,
        user: User,
        create: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Option<T> {
        self.if_open(|cache| cache.source.pool.with_binary(key.as_bytes(), user, create))?
    }

    /// Stores the binaries that `read` takes from the driver.
    pub fn put_binary(
        &self,
        key: &Hash,
        user: User,
        read: impl FnOnce() -> Option<Vec<u8>>,
    ) -> CacheResult {
        self.if_open(|cache| cache.source.pool.put_binary(key.as_bytes(), user, read))
            .unwrap_or(CacheResult::Uncached)
    }

    /// This launch's crash guard.
    pub fn guard(&self) -> Guard {
        self.if_open(|cache| cache.shards.guard().clone())
            .unwrap_or_default()
    }

    /// Stores a few bytes for this driver. They are saved no sooner than all that has been compiled
    /// so far, and are evicted as if `age` days old, and no later than `shard`.
    pub fn put_note(&self, key: &Key, shard: Option<&Hash>, data: &[u8], age: u32) {
        let shard = shard.map(|shard| &shard.as_bytes()[..]);
        self.if_open(|cache| cache.source.pool.put_note(key, shard, data, age));
    }

    /// What [`DeviceShards::put_note`] stored, unless its shard is lost. With `verify`, that shard is read.
    pub fn note(&self, key: &Key, verify: bool) -> Option<Vec<u8>> {
        self.if_open(|cache| cache.source.pool.note(key, verify))?
    }

    /// As [`DeviceShards::note`], for a note that is to be kept for as long as it is in use.
    pub(super) fn use_note(&self, key: &Key) -> Option<Vec<u8>> {
        self.if_open(|cache| cache.source.pool.use_note(key))?
    }

    /// Why some files of shipped shards are not used.
    pub fn warnings(&self) -> Vec<String> {
        self.if_open(|cache| cache.shards.warnings().to_vec())
            .unwrap_or_default()
    }

    /// A hash that stands for the files of shipped shards in use, if there are any.
    pub fn shipped_digest(&self) -> Option<Key> {
        self.if_open(|cache| cache.shards.shipped_digest())?
    }

    /// Whether saving is on.
    pub fn can_save(&self) -> bool {
        self.if_open(|cache| cache.shards.can_save()) == Some(true)
    }

    /// Whether what is compiled now is unlikely to be kept.
    pub fn is_out_of_space(&self) -> bool {
        self.if_open(|cache| cache.shards.is_out_of_space()) == Some(true)
    }

    /// Keeps the autosave out of the driver, which is about to be torn down.
    pub fn stop_autosave(&self) {
        self.if_open(|cache| cache.shards.stop_autosave());
    }

    /// Stops the autosave, and saves what is new without waiting for a repack.
    pub fn save_at_exit(&self) -> Result<Saved, Error> {
        self.if_open(|cache| cache.shards.save_at_exit())
            .unwrap_or(Ok(Saved::Off))
    }

    /// Closes without a save, and without telling the guard that this launch passed its start.
    pub fn discard(&self) {
        if let Some(cache) = self.cache.write().take() {
            cache.discard();
        }
    }

    /// Saves what is new.
    pub fn flush(&self) -> Result<Saved, Error> {
        self.if_open(ShardedCache::save).unwrap_or(Ok(Saved::Off))
    }

    /// Saves and destroys the shards. The lock is held throughout, so a flush at exit waits for this save.
    pub fn close(&self) -> Result<Saved, Error> {
        let mut cache = self.cache.write();
        cache
            .take()
            .map_or(Ok(Saved::Unchanged), ShardedCache::close)
    }
}

/// Makes a sharded cache call the driver only while a shard is in use, and on closing.
pub fn only_inside_calls(mut options: DeviceOptions, only: bool) -> DeviceOptions {
    options.only_inside_calls = only;
    options
}

/// [`DeviceShards::with`], for any sharded cache and key.
pub fn with_shard(
    cache: &ShardedCache,
    key: &[u8],
    create: impl FnOnce(vk::PipelineCache),
) -> bool {
    cache
        .source
        .pool
        .acquire(key)
        .detect_hit(|shard| create(handle(shard)))
        == CacheResult::Hit
}

/// [`DeviceShards::put_note`], for any sharded cache and key.
pub fn put_note(cache: &ShardedCache, key: &Key, shard: Option<&[u8]>, data: &[u8]) {
    cache.source.pool.put_note(key, shard, data, 0);
}

/// [`DeviceShards::note`], for any sharded cache.
pub fn note(cache: &ShardedCache, key: &Key) -> Option<Vec<u8>> {
    cache.source.pool.note(key, false)
}
