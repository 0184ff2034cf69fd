//! Creating pipelines with feedback.

use ash::vk;
use pipewarm_ash::Stats;

use crate::arguments::{array, non_null};
use crate::cache::{PipewarmCache, read_cache};
use crate::result::{Fallible, PipewarmResult, call, catch_errors};
use crate::sized::{Extensible, OutStruct};

/// The pipelines made by pipewarm_cache_create_graphics_pipelines and its compute twin.
#[repr(C)]
pub struct PipewarmStats {
    /// sizeof(PipewarmStats), set by the caller.
    pub size: u32,
    /// 1 if the driver gave creation feedback for every one. If 0, hits and misses are unknown.
    pub has_feedback: u32,
    /// How many were created.
    pub pipelines: u64,
    /// How many the driver found in the cache.
    pub hits: u64,
    /// How many it did not find there.
    pub misses: u64,
    /// The time spent in the driver's creation calls, added up over all threads.
    pub time_ns: u64,
}

// SAFETY: the members are integers, with no padding.
unsafe impl Extensible for PipewarmStats {}

impl From<Stats> for PipewarmStats {
    fn from(counted: Stats) -> Self {
        Self {
            size: 0,
            has_feedback: counted.hits.is_some().into(),
            pipelines: counted.pipelines,
            hits: counted.hits.unwrap_or(0),
            misses: counted.misses.unwrap_or(0),
            time_ns: counted.time.as_nanos() as u64,
        }
    }
}

type Created = Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)>;

/// # Safety
///
/// `infos` is null or has `count` elements, and `pipelines` is null or has room for as many.
pub(crate) unsafe fn create<Cache, Info>(
    cache: impl FnOnce() -> Fallible<Cache>,
    count: u32,
    infos: *const Info,
    pipelines: *mut vk::Pipeline,
    create: impl FnOnce(Cache, &[Info]) -> Created,
) -> vk::Result {
    let count = count as usize;
    // SAFETY: the caller promises `count` create infos and room for as many handles. Zero is null.
    let result = catch_errors(|| unsafe {
        if count > 0 {
            non_null(pipelines, "pipelines")?.write_bytes(0, count);
        }
        let (cache, infos) = (cache()?, array(infos, count, "infos")?);
        let (made, result) = match create(cache, infos) {
            Ok(made) => (made, vk::Result::SUCCESS),
            Err(partly) => partly,
        };
        for (index, pipeline) in made.into_iter().take(count).enumerate() {
            pipelines.add(index).write(pipeline);
        }
        Ok(result)
    });
    result.unwrap_or(vk::Result::ERROR_UNKNOWN)
}

/// vkCreateGraphicsPipelines with this cache, counted in its stats. It is optional: the handle
/// works with Vulkan's own call. The create infos and their pNext chains are left as they are.
///
/// Returns what the driver did, or VK_ERROR_UNKNOWN for an error of pipewarm's, which has a text.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_create_graphics_pipelines(
    cache: *mut PipewarmCache,
    count: u32,
    infos: *const vk::GraphicsPipelineCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    pipelines: *mut vk::Pipeline,
) -> vk::Result {
    // SAFETY: the header asks for a live object, and arguments that are valid for the Vulkan call.
    unsafe {
        create(
            || read_cache(cache),
            count,
            infos,
            pipelines,
            |cache, infos| cache.create_graphics_pipelines(infos, allocator.as_ref()),
        )
    }
}

/// vkCreateComputePipelines, as pipewarm_cache_create_graphics_pipelines.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_create_compute_pipelines(
    cache: *mut PipewarmCache,
    count: u32,
    infos: *const vk::ComputePipelineCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    pipelines: *mut vk::Pipeline,
) -> vk::Result {
    // SAFETY: the header asks for a live object, and arguments that are valid for the Vulkan call.
    unsafe {
        create(
            || read_cache(cache),
            count,
            infos,
            pipelines,
            |cache, infos| cache.create_compute_pipelines(infos, allocator.as_ref()),
        )
    }
}

/// Fills in what those two calls have created so far.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_stats(
    cache: *const PipewarmCache,
    stats: *mut PipewarmStats,
) -> PipewarmResult {
    // SAFETY: the header asks that `cache` and `stats` are null or valid.
    call(|| unsafe {
        let counted = read_cache(cache)?.stats();
        OutStruct::new(stats, "stats")?.fill(counted.into());
        Ok(())
    })
}
