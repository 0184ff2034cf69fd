//! Graphics pipelines from separately compiled parts.

use ash::vk;
use pipewarm_ash::{LinkError, Linker, Subsets, internal};

use crate::arguments::{Output, borrow, known_bits, non_null, take};
use crate::cache::{PipewarmCache, read_cache};
use crate::linked::PipewarmLinked;
use crate::result::{Failure, Fallible, PipewarmResult, call, catch_errors};
use crate::shards::PipewarmShardedCache;
use crate::vulkan::{Gpu, PipewarmVulkan};

/// Makes graphics pipelines that are usable at once, by linking parts that were compiled before
/// (VK_EXT_graphics_pipeline_library). An optimised link follows on a thread of its own, and takes
/// the fast one's place. Where the device cannot link fast, the same calls make whole pipelines.
///
/// The engine names a pipeline by four keys, one for each part. Equal keys must mean equal state:
///
/// 0. Vertex input and input assembly.
/// 1. Every stage but the fragment shader, layout, viewport, rasterization, tessellation, and
///    render pass and subpass or view mask.
/// 2. The fragment shader, layout, depth and stencil, multisampling, and render pass and subpass or
///    view mask.
/// 3. Blending, multisampling, and render pass and subpass or attachment formats.
///
/// Each also covers the creation flags and its part's dynamic state. One of them must change with
/// anything else in the create info, such as a chained structure.
pub struct PipewarmLinker(Linker);

/// Makes a linker that compiles through `cache`, with its allocation callbacks. If it outlives the
/// cache, it goes on without one. `vulkan` is read up to its physical device, which is the cache's.
///
/// The linker's thread uses the cache at any time. So a call that needs the cache's handle to itself,
/// as all do on an externally synchronized cache, is made only between pipewarm_linker_wait_idle and
/// the next call to the linker.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linker_create(
    vulkan: *const PipewarmVulkan,
    cache: *mut PipewarmCache,
    linker: *mut *mut PipewarmLinker,
) -> PipewarmResult {
    // SAFETY: the header asks for valid pointers, and for the cache's own physical device.
    call(|| unsafe {
        let (output, gpu) = (Output::new(linker, "linker")?, Gpu::read(vulkan)?);
        let cache = read_cache(cache)?;
        output.set(PipewarmLinker(cache.linker(&gpu.instance, gpu.handle())));
        Ok(())
    })
}

/// As pipewarm_linker_create, with a shard for each part and each pipeline.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linker_create_sharded(
    vulkan: *const PipewarmVulkan,
    cache: *mut PipewarmShardedCache,
    linker: *mut *mut PipewarmLinker,
) -> PipewarmResult {
    // SAFETY: the header asks for valid pointers, and for the cache's own physical device.
    call(|| unsafe {
        let (output, gpu) = (Output::new(linker, "linker")?, Gpu::read(vulkan)?);
        let cache = &borrow(cache, "cache")?.inner;
        output.set(PipewarmLinker(cache.linker(&gpu.instance, gpu.handle())));
        Ok(())
    })
}

/// 1 if pipelines are linked from parts. 0 if each is compiled whole, or if `linker` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linker_uses_libraries(linker: *const PipewarmLinker) -> u32 {
    // SAFETY: the header asks that `linker` is null or valid.
    let uses = catch_errors(|| Ok(unsafe { borrow(linker, "linker") }?.0.uses_libraries()));
    uses.unwrap_or_default().into()
}

/// # Safety
///
/// `keys` is null, or points to four.
unsafe fn read_keys(keys: *const u64) -> Fallible<[u64; 4]> {
    // SAFETY: the caller promises four keys, and null is refused.
    Ok(unsafe { non_null(keys, "keys")?.cast().read() })
}

/// Passes on what the driver returned, as the creation helpers do.
fn catch_as_vk_result(body: impl FnOnce() -> Fallible<Result<(), LinkError>>) -> vk::Result {
    let result = catch_errors(|| match body()? {
        Ok(()) => Ok(vk::Result::SUCCESS),
        Err(LinkError::Driver(result)) => Ok(result),
        Err(error) => Err(Failure::invalid(error.to_string())),
    });
    result.unwrap_or(vk::Result::ERROR_UNKNOWN)
}

/// The pipeline with these four `keys`, made from `info` unless the linker has it. Missing parts are
/// compiled first, each once. A create info that cannot be split safely gives a whole pipeline.
///
/// Its layout, its render pass and any libraries that it names must live until the linker is
/// destroyed, or until all that was made with them has been released and pipewarm_linker_wait_idle
/// has returned (libraries: until the pipeline is destroyed). Shader modules need only outlast the call.
///
/// Returns what the driver did, or VK_ERROR_UNKNOWN for an error of pipewarm's, which has a text.
/// Only VK_SUCCESS gives a `linked`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linker_link(
    linker: *mut PipewarmLinker,
    info: *const vk::GraphicsPipelineCreateInfo<'_>,
    keys: *const u64,
    linked: *mut *mut PipewarmLinked,
) -> vk::Result {
    // SAFETY: the header asks for valid pointers, keys that name the state, and objects that last.
    catch_as_vk_result(|| unsafe {
        let (output, linker) = (Output::new(linked, "linked")?, borrow(linker, "linker")?);
        let made = linker.0.link(borrow(info, "info")?, read_keys(keys)?);
        Ok(made.map(|made| output.set(PipewarmLinked(made))))
    })
}

/// Compiles `parts`, which are VkGraphicsPipelineLibraryFlagsEXT, ahead of pipewarm_linker_link, and
/// returns as that does. The other keys are ignored, and `info` needs only the state of those parts;
/// with a fragment shader under dynamic rendering, also the depth and stencil formats.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linker_prepare(
    linker: *mut PipewarmLinker,
    info: *const vk::GraphicsPipelineCreateInfo<'_>,
    keys: *const u64,
    parts: u32,
) -> vk::Result {
    // SAFETY: the header asks for valid pointers, keys that name the state, and objects that last.
    catch_as_vk_result(|| unsafe {
        let (linker, parts) = (borrow(linker, "linker")?, Subsets::from_bits_retain(parts));
        Ok(linker
            .0
            .prepare(borrow(info, "info")?, read_keys(keys)?, parts))
    })
}

/// Waits until no optimised link is queued or running. Before closing the cache, this gets them all
/// saved.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linker_wait_idle(linker: *mut PipewarmLinker) -> PipewarmResult {
    // SAFETY: the header asks that `linker` is null or valid.
    call(|| unsafe { borrow(linker, "linker") }.map(|linker| linker.0.wait_idle()))
}

/// Starts a frame, and returns its number, or 0 if `linker` is null. Call it before reading any
/// pipewarm_linked_handle for that frame.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linker_begin_frame(linker: *mut PipewarmLinker) -> u64 {
    // SAFETY: the header asks that `linker` is null or valid.
    let frame = catch_errors(|| Ok(unsafe { borrow(linker, "linker") }?.0.begin_frame()));
    frame.map_or(0, internal::frame_number)
}

/// Says that the GPU has finished `frame` and all earlier work, and that no handle or command buffer
/// from before the next frame began is used again. It destroys the replaced and released pipelines
/// that no later frame can have seen. Without this call they last as long as the linker.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linker_frames_finished(
    linker: *mut PipewarmLinker,
    frame: u64,
) -> PipewarmResult {
    // SAFETY: the header asks for a live linker, and a frame that the GPU has finished.
    call(|| unsafe {
        borrow(linker, "linker").map(|linker| linker.0.frames_finished(internal::frame(frame)))
    })
}

/// Gives up the pipeline with these four keys. Its handle becomes VK_NULL_HANDLE, and it is destroyed
/// when the frames begun so far have finished. Its parts stay.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linker_release_pipeline(
    linker: *mut PipewarmLinker,
    keys: *const u64,
) -> PipewarmResult {
    // SAFETY: the header asks that `linker` and `keys` are null or valid.
    call(|| unsafe {
        borrow(linker, "linker")?
            .0
            .release_pipeline(read_keys(keys)?);
        Ok(())
    })
}

/// pipewarm_linker_release_pipeline for every pipeline.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linker_release_all_pipelines(
    linker: *mut PipewarmLinker,
) -> PipewarmResult {
    // SAFETY: the header asks that `linker` is null or valid.
    call(|| unsafe { borrow(linker, "linker") }.map(|linker| linker.0.release_all_pipelines()))
}

/// Gives up the part with this key, of each kind in `parts`. Pipelines made from it go on working,
/// and it is destroyed with the last of them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linker_release_part(
    linker: *mut PipewarmLinker,
    parts: u32,
    key: u64,
) -> PipewarmResult {
    call(|| {
        let parts = Subsets::from_bits_retain(known_bits(parts, Subsets::all().bits(), "parts")?);
        // SAFETY: the header asks that `linker` is null or valid.
        unsafe { borrow(linker, "linker") }.map(|linker| linker.0.release_part(parts, key))
    })
}

/// pipewarm_linker_release_part for every part.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linker_release_all_parts(
    linker: *mut PipewarmLinker,
) -> PipewarmResult {
    // SAFETY: the header asks that `linker` is null or valid.
    call(|| unsafe { borrow(linker, "linker") }.map(|linker| linker.0.release_all_parts()))
}

/// Abandons the queued links, waits for the one that is running, and destroys every pipeline that the
/// linker made. Call it after the GPU has finished with them, and before the device is destroyed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linker_destroy(linker: *mut PipewarmLinker) -> PipewarmResult {
    // SAFETY: the header asks for a live `linker` that no other call is using.
    call(|| unsafe { take(linker, "linker") }.map(drop))
}
