//! Creates pipelines for the helpers and the linker, with any kind of cache. The driver gets copies
//! of the caller's create infos.

use std::sync::Arc;
use std::time::Instant;

use ash::vk::{self, Handle};
use pipewarm_core::rules::Features;
use pipewarm_store::internal::sync::reentrant;

use super::create_info::{CreateArgs, CreateInfo, Probes};
use super::driver::Driver;
use super::feedback::FeedbackRequest;

/// What ash's `create_*_pipelines` return.
pub(crate) type Created = Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)>;

/// The owner of the caches to create pipelines with. A `key` chooses among them, and is ignored by
/// an owner that has only one.
pub(crate) trait CacheSource: Send + Sync {
    fn driver(&self) -> &Arc<Driver>;

    /// Calls `work` once, with a cache that it may create pipelines with, or with null.
    fn with_cache(&self, key: &[u8], work: &mut dyn FnMut(vk::PipelineCache));

    /// Reports that a creation kept returning `result` with the key's cache, and worked without it.
    /// It is never called from inside [`CacheSource::with_cache`].
    fn reject(&self, key: &[u8], result: vk::Result);
}

/// Creates pipelines with a cache and, if that keeps failing, without it. `attempt` is told whether
/// to use the cache. Returns the cache's error if the cache is to blame.
pub fn retry_without_cache(mut attempt: impl FnMut(bool) -> vk::Result) -> Option<vk::Result> {
    if !is_error(attempt(true)) {
        return None;
    }
    // The cache gets a second try, so that a passing lack of memory does not cost it.
    let result = attempt(true);
    // Only success blames the cache: a refusal to compile comes before the driver needs any memory.
    (is_error(result) && attempt(false) == vk::Result::SUCCESS).then_some(result)
}

/// `VK_PIPELINE_COMPILE_REQUIRED` is positive, and so is not an error.
fn is_error(result: vk::Result) -> bool {
    result.as_raw() < 0
}

/// Creates the pipelines, and counts in the statistics those that the driver made.
///
/// # Safety
///
/// `infos` and `allocator` are valid for the Vulkan call.
pub(crate) unsafe fn counted<I: CreateInfo>(
    source: &dyn CacheSource,
    key: &[u8],
    infos: &[I],
    allocator: Option<&vk::AllocationCallbacks<'_>>,
) -> Created {
    // SAFETY: the caller promises that `infos` and `allocator` are valid.
    let (created, hits) = unsafe { with_hits(source, key, infos, allocator) };
    source.driver().counters.count(&hits);
    created
}

/// Creates and counts the pipelines that the cache has, and gives null for the others. If the driver
/// fails, it makes nothing and returns `None`: only a call that may compile can tell whether the
/// cache is to blame.
///
/// # Safety
///
/// `probes` and `allocator` are valid for the Vulkan call.
pub(crate) unsafe fn cached_only<I: CreateInfo>(
    source: &dyn CacheSource,
    probes: &Probes<I>,
    allocator: Option<&vk::AllocationCallbacks<'_>>,
) -> Option<Vec<vk::Pipeline>> {
    let mut batch = Batch::new(source, allocator);
    // SAFETY: the caller promises valid arguments, and the cache is held throughout the call.
    let (created, hits) = unsafe {
        with_feedback(source, &probes.infos, |infos| {
            source.with_cache(&[], &mut |cache| _ = batch.attempt(cache, infos));
            if is_error(batch.result) {
                batch.destroy_pipelines();
            }
            batch.finish()
        })
    };
    source.driver().counters.count(&hits);
    match created {
        Err((_, result)) if is_error(result) => None,
        Ok(pipelines) | Err((pipelines, _)) => Some(pipelines),
    }
}

/// Creates the pipelines. For each that the driver made, also says whether it reported a hit.
///
/// # Safety
///
/// `infos` and `allocator` are valid for the Vulkan call.
pub(crate) unsafe fn with_hits<I: CreateInfo>(
    source: &dyn CacheSource,
    key: &[u8],
    infos: &[I],
    allocator: Option<&vk::AllocationCallbacks<'_>>,
) -> (Created, Vec<Option<bool>>) {
    // SAFETY: the caller promises valid arguments, and a request for feedback keeps them valid.
    unsafe { with_feedback(source, infos, |infos| timed(source, key, infos, allocator)) }
}

/// # Safety
///
/// `infos` are valid.
unsafe fn with_feedback<I: CreateInfo>(
    source: &dyn CacheSource,
    infos: &[I],
    create: impl FnOnce(&[I]) -> Created,
) -> (Created, Vec<Option<bool>>) {
    let mut infos = infos.to_vec();
    let has_feedback = source
        .driver()
        .features
        .contains(Features::CREATION_FEEDBACK);
    // SAFETY: the caller promises that `info` is valid, and the requests outlive the creation.
    let request = |info: &mut I| has_feedback.then(|| unsafe { FeedbackRequest::add_to(info) });
    let requests: Vec<_> = infos.iter_mut().map(request).collect();
    let created = create(&infos);

    let (Ok(pipelines) | Err((pipelines, _))) = &created;
    let made = pipelines.iter().zip(&requests).filter(|it| !it.0.is_null());
    // SAFETY: the caller's chains are still valid, and the driver has returned.
    let hits = made.map(|(_, request)| unsafe { request.as_ref()?.hit() });
    let hits = hits.collect();
    (created, hits)
}

/// Creates the pipelines with the key's cache, or without it where it is forbidden or at fault. Only
/// the time goes into the statistics.
///
/// # Safety
///
/// `infos` and `allocator` are valid for the Vulkan call.
pub(crate) unsafe fn timed<I: CreateInfo>(
    source: &dyn CacheSource,
    key: &[u8],
    infos: &[I],
    allocator: Option<&vk::AllocationCallbacks<'_>>,
) -> Created {
    let (mut batch, null) = (Batch::new(source, allocator), vk::PipelineCache::null());
    // SAFETY: the caller promises valid arguments, and the cache is null or held throughout the call.
    let mut attempt = |cache| unsafe { batch.attempt(cache, infos) };
    let mut cache_error = None;
    // SAFETY: the caller promises that `infos` are valid.
    if infos.iter().any(|info| unsafe { info.forbids_cache() }) {
        _ = attempt(null);
    } else if !infos.is_empty() {
        source.with_cache(key, &mut |cache| {
            if cache.is_null() {
                _ = attempt(null);
            } else {
                cache_error = retry_without_cache(|with| attempt(if with { cache } else { null }));
            }
        });
    }
    if let Some(result) = cache_error {
        source.reject(key, result);
    }
    batch.finish()
}

/// The last attempt at one call. It is retried whole, since its pipelines may name each other by index.
struct Batch<'a> {
    source: &'a dyn CacheSource,
    allocator: Option<&'a vk::AllocationCallbacks<'a>>,
    pipelines: Vec<vk::Pipeline>,
    result: vk::Result,
}

impl<'a> Batch<'a> {
    fn new(
        source: &'a dyn CacheSource,
        allocator: Option<&'a vk::AllocationCallbacks<'a>>,
    ) -> Self {
        Self {
            source,
            allocator,
            pipelines: Vec::new(),
            result: vk::Result::SUCCESS,
        }
    }

    /// # Safety
    ///
    /// `cache`, `infos` and the allocator are valid for the Vulkan call.
    unsafe fn attempt<I: CreateInfo>(
        &mut self,
        cache: vk::PipelineCache,
        infos: &[I],
    ) -> vk::Result {
        self.destroy_pipelines();
        let (device, started) = (&self.source.driver().device, Instant::now());
        // The handles start as null, because a driver that fails may write none.
        self.pipelines = vec![vk::Pipeline::null(); infos.len()];
        let mut args = CreateArgs::default();
        (args.cache, args.allocator) = (cache, self.allocator);
        let pipelines = self.pipelines.as_mut_ptr();
        // SAFETY: the caller promises valid arguments, and there is room for each handle.
        self.result = reentrant(|| unsafe { I::create(device, None, args, infos, pipelines) });
        self.source.driver().counters.add_time(started.elapsed());
        self.result
    }

    fn destroy_pipelines(&mut self) {
        let device = &self.source.driver().device;
        for pipeline in self.pipelines.drain(..).filter(|it| !it.is_null()) {
            // SAFETY: the pipeline was made with these callbacks, and the caller has not seen it.
            reentrant(|| unsafe { device.destroy_pipeline(pipeline, self.allocator) });
        }
    }

    fn finish(self) -> Created {
        match self.result {
            vk::Result::SUCCESS => Ok(self.pipelines),
            result => Err((self.pipelines, result)),
        }
    }
}
