//! A device's stored cache, which other threads may flush while the device is being destroyed.

use std::sync::{PoisonError, RwLock};

use ash::vk;
use blake3::Hash;
use pipewarm_ash::{DeviceOptions, Error, Options, Reason, Report, Saved, ShardedCache};

pub(crate) struct Shards {
    /// `None` once closed, or if `PIPEWARM_DISABLE` is set.
    cache: RwLock<Option<ShardedCache>>,
}

impl Shards {
    /// # Safety
    ///
    /// As for `ShardedCache::open_with`, with [`Shards::close`] called before the device is destroyed.
    pub(crate) unsafe fn open(
        instance: &ash::Instance,
        gpu: vk::PhysicalDevice,
        device: &ash::Device,
        options: &Options,
        has_callbacks: bool,
    ) -> Result<(Self, Report), Error> {
        let device_options = DeviceOptions::default().only_inside_calls(has_callbacks);
        // SAFETY: the caller's promise.
        let cache =
            unsafe { ShardedCache::open_with(instance, gpu, device, options, &device_options) }?;
        let report = cache.report().clone();
        // Turned off, we must not come between a program and its own cache.
        let is_on = report.reason() != Some(Reason::Disabled);
        let cache = RwLock::new(is_on.then_some(cache));
        Ok((Self { cache }, report))
    }

    pub(crate) fn if_open<T>(&self, work: impl FnOnce(&ShardedCache) -> T) -> Option<T> {
        let cache = self.cache.read().unwrap_or_else(PoisonError::into_inner);
        cache.as_ref().map(work)
    }

    pub(crate) fn contains(&self, key: &Hash) -> bool {
        self.if_open(|cache| cache.contains(key.as_bytes())) == Some(true)
    }

    /// Runs `create` with the key's shard, if one can be had, and says whether the shard had it all.
    pub(crate) fn with(&self, key: &Hash, create: impl FnOnce(vk::PipelineCache)) -> bool {
        let create = |shard| {
            if shard != vk::PipelineCache::null() {
                create(shard);
            }
        };
        self.if_open(|cache| cache.with(key.as_bytes(), create)) == Some(true)
    }

    /// Gives up a shard with which the driver fails.
    pub(crate) fn reject(&self, key: &Hash) {
        self.if_open(|cache| cache.reject(key.as_bytes()));
    }

    /// Whether what is compiled can outlast this run.
    pub(crate) fn can_save(&self) -> bool {
        !matches!(self.flush(), Ok(Saved::Off))
    }

    pub(crate) fn confirm(&self) {
        self.if_open(ShardedCache::confirm);
    }

    pub(crate) fn flush(&self) -> Result<Saved, Error> {
        self.if_open(ShardedCache::save).unwrap_or(Ok(Saved::Off))
    }

    /// Holds the lock throughout, so that a flush at exit waits for this save.
    pub(crate) fn close(&self) -> Result<Saved, Error> {
        let mut cache = self.cache.write().unwrap_or_else(PoisonError::into_inner);
        cache
            .take()
            .map_or(Ok(Saved::Unchanged), ShardedCache::close)
    }
}
