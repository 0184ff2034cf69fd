//! A device's stored cache, which other threads may flush while the device is being destroyed.

use std::sync::{PoisonError, RwLock};

use ash::vk;
use blake3::Hash;
use pipewarm_ash::{DeviceOptions, Error, Options, PipelineCache, Reason, Report, Saved};

pub(crate) struct Shards {
    /// `None` once closed, or if `PIPEWARM_DISABLE` is set.
    cache: RwLock<Option<PipelineCache>>,
}

impl Shards {
    /// # Safety
    ///
    /// As for `PipelineCache::open_with`, with [`Shards::close`] called before the device is destroyed.
    pub(crate) unsafe fn open(
        instance: &ash::Instance,
        gpu: vk::PhysicalDevice,
        device: &ash::Device,
        options: &Options,
        _has_callbacks: bool,
    ) -> Result<(Self, Report), Error> {
        let device_options = DeviceOptions::default();
        // SAFETY: the caller's promise.
        let cache =
            unsafe { PipelineCache::open_with(instance, gpu, device, options, &device_options) }?;
        let report = cache.report().clone();
        // Turned off, we must not come between a program and its own cache.
        let is_on = report.reason() != Some(Reason::Disabled);
        let cache = RwLock::new(is_on.then_some(cache));
        Ok((Self { cache }, report))
    }

    fn if_open<T>(&self, work: impl FnOnce(&PipelineCache) -> T) -> Option<T> {
        let cache = self.cache.read().unwrap_or_else(PoisonError::into_inner);
        cache.as_ref().map(work)
    }

    pub(crate) fn contains(&self, _key: &Hash) -> bool {
        self.if_open(|cache| cache.report().is_warm()) == Some(true)
    }

    /// Runs `create` with the key's shard, unless closed, and says whether the shard had it all.
    pub(crate) fn with(&self, key: &Hash, create: impl FnOnce(vk::PipelineCache)) -> bool {
        self.if_open(|cache| create(cache.handle()));
        self.contains(key)
    }

    pub(crate) fn confirm(&self) {
        self.if_open(PipelineCache::confirm);
    }

    pub(crate) fn flush(&self) -> Result<Saved, Error> {
        self.if_open(PipelineCache::save).unwrap_or(Ok(Saved::Off))
    }

    /// Holds the lock throughout, so that a flush at exit waits for this save.
    pub(crate) fn close(&self) -> Result<Saved, Error> {
        let mut cache = self.cache.write().unwrap_or_else(PoisonError::into_inner);
        cache
            .take()
            .map_or(Ok(Saved::Unchanged), PipelineCache::close)
    }
}
