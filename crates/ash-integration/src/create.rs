//! The one way from a create info to the driver, for every helper and the linker, on any kind of
//! cache. The driver gets copies of the caller's create infos.

use std::sync::Arc;
use std::time::Instant;

use ash::vk;
use pipewarm_core::rules::Features;

use crate::create_info::{CreateInfo, Created, Probes};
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

/// The pipelines that the key's cache has, counted, with null for the others. `None`, and nothing
/// made, if the driver failed: only a creation that may compile can tell whether the cache is why.
///
/// # Safety
///
/// As for the Vulkan call with these arguments.
pub(crate) unsafe fn found<I: CreateInfo>(
    source: &dyn CacheSource,
    key: &[u8],
    probes: &Probes<I>,
    allocator: Option<&vk::AllocationCallbacks<'_>>,
) -> Option<Vec<vk::Pipeline>> {
    let mut attempts = Attempts::new(source, allocator);
    // SAFETY: the caller's promise, and the cache is lent for the call.
    let (created, hits) = unsafe {
        with_feedback(source, probes.infos(), |infos| {
            source.lend(key, &mut |cache| _ = attempts.make(cache, infos));
            if error_in(&attempts.last).is_some() {
                attempts.undo();
            }
            attempts.last
        })
    };
    hits.into_iter()
        .for_each(|hit| source.counters().count(hit));
    let failed = error_in(&created).is_some();
    let (Ok(pipelines) | Err((pipelines, _))) = created;
    (!failed).then_some(pipelines)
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
    // SAFETY: the caller's promise, with a valid request for feedback added.
    unsafe { with_feedback(source, infos, |infos| timed(source, key, infos, allocator)) }
}

/// # Safety
///
/// The infos' chains are valid.
unsafe fn with_feedback<I: CreateInfo>(
    source: &dyn CacheSource,
    infos: &[I],
    create: impl FnOnce(&[I]) -> Created,
) -> (Created, Vec<Option<bool>>) {
    let mut infos = infos.to_vec();
    let has_feedback = source.features().contains(Features::CREATION_FEEDBACK);
    // SAFETY: the chain is the caller's valid one, and the requests outlive the creation.
    let ask = |info: &mut I| has_feedback.then(|| unsafe { Request::add_to(info) });
    let requests: Vec<_> = infos.iter_mut().map(ask).collect();
    let created = create(&infos);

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
    let (mut attempts, no_cache) = (Attempts::new(source, allocator), vk::PipelineCache::null());
    // SAFETY: the caller's promise, and the cache is null or lent for the call.
    let mut attempt = |cache| unsafe { attempts.make(cache, infos) };
    let mut suspect = None;
    // SAFETY: the caller's promise.
    if infos.iter().any(|info| unsafe { info.forbids_cache() }) {
        attempt(no_cache);
    } else if !infos.is_empty() {
        source.lend(key, &mut |cache| {
            if attempt(cache).is_some() && cache != no_cache {
                // Once more with the cache first, so that a passing lack of memory does not cost it.
                suspect = attempt(cache).inspect(|_| _ = attempt(no_cache));
            }
        });
    }
    // A refusal to compile proves nothing: with no cache the driver stops before it needs memory.
    if let Some(result) = suspect.filter(|_| attempts.last.is_ok()) {
        source.reject(key, result);
    }
    attempts.last
}

/// A batch is tried again as a whole, since its members may refer to each other by index.
struct Attempts<'a> {
    source: &'a dyn CacheSource,
    allocator: Option<&'a vk::AllocationCallbacks<'a>>,
    last: Created,
}

impl<'a> Attempts<'a> {
    fn new(
        source: &'a dyn CacheSource,
        allocator: Option<&'a vk::AllocationCallbacks<'a>>,
    ) -> Self {
        Self {
            source,
            allocator,
            last: Ok(Vec::new()),
        }
    }

    /// Returns the driver's error, if it gave one.
    ///
    /// # Safety
    ///
    /// As for the Vulkan call.
    unsafe fn make<I: CreateInfo>(
        &mut self,
        cache: vk::PipelineCache,
        infos: &[I],
    ) -> Option<vk::Result> {
        self.undo();
        let started = Instant::now();
        // SAFETY: the caller's promise.
        self.last =
            unsafe { I::create(&self.source.driver().device, cache, infos, self.allocator) };
        self.source.counters().spend(started.elapsed());
        error_in(&self.last)
    }

    /// Destroys what a failed attempt did make.
    fn undo(&mut self) {
        let Err((pipelines, _)) = &mut self.last else {
            return;
        };
        let device = &self.source.driver().device;
        for made in pipelines.drain(..).filter(|it| *it != vk::Pipeline::null()) {
            // SAFETY: it was made with these callbacks, and nobody has seen it.
            unsafe { device.destroy_pipeline(made, self.allocator) };
        }
    }
}

/// `VK_PIPELINE_COMPILE_REQUIRED` is an answer, and no error.
fn error_in(created: &Created) -> Option<vk::Result> {
    let (_, result) = created.as_ref().err()?;
    (result.as_raw() < 0).then_some(*result)
}
