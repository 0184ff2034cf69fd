//! The one way from a create info to the driver, for every helper and the linker, on any kind of
//! cache. The driver gets copies of the caller's create infos.

use std::sync::Arc;
use std::time::Instant;

use ash::vk;
use pipewarm_core::rules::Features;

use crate::create_info::{CreateInfo, Created};
use crate::driver::Driver;
use crate::feedback::Request;
use crate::stats::Counters;

/// What creation needs from whoever owns the caches. A `key` chooses among them, and means nothing
/// to an owner that has only one.
pub(crate) trait CacheSource: Send + Sync {
    fn driver(&self) -> &Arc<Driver>;
    fn features(&self) -> Features;
    fn counters(&self) -> &Counters;

    /// Calls `work` once, with a cache that it may create pipelines with, or with null.
    fn lend(&self, key: &[u8], work: &mut dyn FnMut(vk::PipelineCache));

    /// Hears that a creation kept returning `result` with this cache, and worked without it. The
    /// loan has ended by then.
    fn reject(&self, key: &[u8], result: vk::Result);
}

/// Creates the pipelines, and counts those that the driver made.
///
/// # Safety
///
/// As for the Vulkan call with these arguments.
pub(crate) unsafe fn counted<I: CreateInfo>(
    source: &dyn CacheSource,
    key: &[u8],
    infos: &[I],
    allocator: Option<&vk::AllocationCallbacks<'_>>,
) -> Created {
    // SAFETY: the caller's promise.
    let (created, hits) = unsafe { with_hits(source, key, infos, allocator) };
    hits.into_iter()
        .for_each(|hit| source.counters().count(hit));
    created
}

/// Creates the pipelines. For each that the driver made, also says whether it reported a hit.
///
/// # Safety
///
/// As for the Vulkan call with these arguments.
pub(crate) unsafe fn with_hits<I: CreateInfo>(
    source: &dyn CacheSource,
    key: &[u8],
    infos: &[I],
    allocator: Option<&vk::AllocationCallbacks<'_>>,
) -> (Created, Vec<Option<bool>>) {
    let mut infos = infos.to_vec();
    let has_feedback = source.features().contains(Features::CREATION_FEEDBACK);
    // SAFETY: the chain is the caller's valid one, and the requests outlive the creation.
    let ask = |info: &mut I| has_feedback.then(|| unsafe { Request::add_to(info) });
    let requests: Vec<_> = infos.iter_mut().map(ask).collect();
    // SAFETY: the caller's promise, with a valid request for feedback added.
    let created = unsafe { timed(source, key, &infos, allocator) };

    let (Ok(pipelines) | Err((pipelines, _))) = &created;
    let made = pipelines
        .iter()
        .zip(&requests)
        .filter(|(made, _)| **made != vk::Pipeline::null());
    // SAFETY: the caller's chain is still valid, and the driver has returned.
    let hits = made
        .map(|(_, request)| unsafe { request.as_ref()?.hit() })
        .collect();
    (created, hits)
}

/// Creates the pipelines with the key's cache, or without it where it is forbidden or at fault.
///
/// # Safety
///
/// As for the Vulkan call with these arguments.
pub(crate) unsafe fn timed<I: CreateInfo>(
    source: &dyn CacheSource,
    key: &[u8],
    infos: &[I],
    allocator: Option<&vk::AllocationCallbacks<'_>>,
) -> Created {
    let (device, no_cache) = (&source.driver().device, vk::PipelineCache::null());
    let mut created: Created = Ok(Vec::new());
    // A batch is tried again as a whole, since its members may refer to each other by index.
    let mut attempt = |cache| {
        if let Err((pipelines, _)) = &created {
            let made = pipelines.iter().filter(|it| **it != vk::Pipeline::null());
            // SAFETY: the last attempt made them with these callbacks, and nobody has seen them.
            made.for_each(|pipeline| unsafe { device.destroy_pipeline(*pipeline, allocator) });
        }
        let started = Instant::now();
        // SAFETY: the caller's promise, and the cache is null or lent for the call.
        created = unsafe { I::create(device, cache, infos, allocator) };
        source.counters().spend(started.elapsed());
        error_in(&created)
    };

    let mut blame = None;
    // SAFETY: the caller's promise.
    if infos.iter().any(|info| unsafe { info.forbids_cache() }) {
        attempt(no_cache);
    } else if !infos.is_empty() {
        source.lend(key, &mut |cache| {
            if attempt(cache).is_some() && cache != no_cache {
                // Once more with the cache first, so that a passing lack of memory does not cost it.
                blame = attempt(cache).filter(|_| attempt(no_cache).is_none());
            }
        });
    }
    if let Some(result) = blame {
        source.reject(key, result);
    }
    created
}

/// `VK_PIPELINE_COMPILE_REQUIRED` is an answer, and no error.
fn error_in(created: &Created) -> Option<vk::Result> {
    let (_, result) = created.as_ref().err()?;
    (result.as_raw() < 0).then_some(*result)
}
