//! One pipeline's call to the driver, with a shard or with the program's own cache.

pub(crate) mod batch;
mod own_caches;

use std::slice;
use std::sync::Arc;

use ash::vk::{self, Handle};
use blake3::Hash;
use pipewarm_ash::internal::{CreateArgs, CreateInfo, DeviceShards, retry_without_cache};
use pipewarm_store::internal::shards::{CacheResult, User};

use crate::catch_panic::catch_panic;

use own_caches::OwnCaches;

/// A pipeline, or the driver's reason for making none.
pub(crate) type Created = Result<vk::Pipeline, vk::Result>;

/// A device's shards, and the program's own caches on it.
pub(crate) struct PipelineCaches {
    pub(crate) shards: Arc<DeviceShards>,
    pub(crate) own_caches: OwnCaches,
}

/// Which cache a pipeline was created with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Used {
    Shard(CacheResult),
    /// The program's own, which it has seeded.
    OwnCache,
    /// Whatever the program passed.
    Given,
}

impl PipelineCaches {
    /// Creates one pipeline through the shard of `key`. With no key, or if the shard fails, the
    /// call goes to the driver as the program made it.
    ///
    /// # Safety
    ///
    /// The arguments are valid for the Vulkan call, which is not deferred.
    pub(crate) unsafe fn create<I: CreateInfo>(
        &self,
        call: CreateArgs<'_>,
        info: &I,
        key: Option<&Hash>,
    ) -> (Created, Used) {
        let seeded = self.own_caches.is_seeded(call.cache);
        let given = if seeded { Used::OwnCache } else { Used::Given };
        // SAFETY: the caller promises valid arguments for the Vulkan call.
        let without_shard = || (unsafe { self.call(call, info) }, given);
        let Some(key) = key else {
            return without_shard();
        };
        let mut outcome = None;
        let attempt = |with_shard| {
            outcome = match with_shard {
                // SAFETY: the caller promises valid arguments for the Vulkan call.
                true => unsafe { self.through_shard(key, call, info) },
                false => Some(without_shard()),
            };
            outcome.and_then(|it| it.0.err()).unwrap_or_default()
        };
        if retry_without_cache(attempt).is_some() {
            catch_panic(|| self.shards.reject(key));
        }
        match outcome {
            // The program must get whatever it would have got without the hook.
            Some((Err(result), Used::Shard(_)))
                if seeded || result != vk::Result::PIPELINE_COMPILE_REQUIRED =>
            {
                without_shard()
            }
            _ => outcome.unwrap_or_else(without_shard),
        }
    }

    /// `None` if the driver was never asked. A panic after it was must not lose the pipeline.
    ///
    /// # Safety
    ///
    /// As for [`PipelineCaches::create`].
    unsafe fn through_shard<I: CreateInfo>(
        &self,
        key: &Hash,
        call: CreateArgs<'_>,
        info: &I,
    ) -> Option<(Created, Used)> {
        let mut created = None;
        // SAFETY: the arguments are valid, and a shard of the same device replaces their cache.
        let create =
            |cache| unsafe { created = Some(self.call(CreateArgs { cache, ..call }, info)) };
        let result = catch_panic(|| self.shards.with(key, User::Program, create));
        Some((
            created?,
            Used::Shard(result.unwrap_or(CacheResult::Uncached)),
        ))
    }

    /// # Safety
    ///
    /// As for [`PipelineCaches::create`].
    unsafe fn call<I: CreateInfo>(&self, call: CreateArgs<'_>, info: &I) -> Created {
        let mut pipeline = vk::Pipeline::null();
        // SAFETY: the caller promises valid arguments, and there is room for one handle.
        let result = unsafe {
            I::create(
                &self.shards.dispatch.device,
                self.shards.dispatch.create_ray_tracing_pipelines,
                call,
                slice::from_ref(info),
                &mut pipeline,
            )
        };
        match pipeline.is_null() {
            true => Err(result),
            false => Ok(pipeline),
        }
    }
}
