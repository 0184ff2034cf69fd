//! A cache for each compiling thread.

use std::ffi::c_void;

use ash::vk;
use pipewarm_ash::Worker;
use pipewarm_store::internal::sync::{Rank, RwLock};

use crate::arguments::{Output, borrow, null_argument, take};
use crate::cache::PipewarmCache;
use crate::create::create;
use crate::result::{PipewarmResult, call};

/// One thread's own cache, for drivers that serialize threads on a shared one. A save merges it with
/// the main one, also after it has been destroyed. Calls on one worker take turns.
///
/// It starts empty, so its helpers ask the main cache first, which takes pipelineCreationCacheControl.
/// Without that feature, or with serialized creation, they use the main cache alone.
pub struct PipewarmWorker(RwLock<Worker>);

/// Uses `handle`, during the call alone. It must call neither the worker nor its cache.
pub type PipewarmHandleCallback =
    Option<unsafe extern "C" fn(user_data: *mut c_void, handle: vk::PipelineCache)>;

/// Makes a worker, which is cheap enough for each short task. If it outlives `cache`, it goes on
/// without one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_worker_create(
    cache: *mut PipewarmCache,
    worker: *mut *mut PipewarmWorker,
) -> PipewarmResult {
    // SAFETY: the header asks that `cache` and `worker` are null or valid.
    call(|| unsafe {
        let (output, cache) = (Output::new(worker, "worker")?, borrow(cache, "cache")?);
        let worker = cache.inner.read().worker();
        output.set(PipewarmWorker(RwLock::new(Rank::CObject, worker)));
        Ok(())
    })
}

/// As pipewarm_cache_create_graphics_pipelines, with misses compiled into the worker's cache.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_worker_create_graphics_pipelines(
    worker: *mut PipewarmWorker,
    count: u32,
    infos: *const vk::GraphicsPipelineCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    pipelines: *mut vk::Pipeline,
) -> vk::Result {
    // SAFETY: the header asks for a live object, and arguments that are valid for the Vulkan call.
    unsafe {
        let worker = || borrow(worker, "worker");
        create(worker, count, infos, pipelines, |worker, infos| {
            worker
                .0
                .write()
                .create_graphics_pipelines(infos, allocator.as_ref())
        })
    }
}

/// As pipewarm_cache_create_compute_pipelines, with misses compiled into the worker's cache.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_worker_create_compute_pipelines(
    worker: *mut PipewarmWorker,
    count: u32,
    infos: *const vk::ComputePipelineCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    pipelines: *mut vk::Pipeline,
) -> vk::Result {
    // SAFETY: the header asks for a live object, and arguments that are valid for the Vulkan call.
    unsafe {
        let worker = || borrow(worker, "worker");
        create(worker, count, infos, pipelines, |worker, infos| {
            worker
                .0
                .write()
                .create_compute_pipelines(infos, allocator.as_ref())
        })
    }
}

/// Lends the worker's handle to `callback`, on this thread, for a call that has no helper. Nothing
/// asks the main cache first. The handle is the main cache's while a save is reading the worker's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_worker_with_handle(
    worker: *mut PipewarmWorker,
    callback: PipewarmHandleCallback,
    user_data: *mut c_void,
) -> PipewarmResult {
    // SAFETY: the header asks that `worker` is null or valid.
    call(|| unsafe {
        let (worker, callback) = (
            borrow(worker, "worker")?,
            callback.ok_or_else(|| null_argument("callback"))?,
        );
        worker
            .0
            .write()
            .with_handle(|handle| callback(user_data, handle));
        Ok(())
    })
}

/// Ends the worker. The cache's next save keeps what it compiled.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_worker_destroy(worker: *mut PipewarmWorker) -> PipewarmResult {
    // SAFETY: the header asks for a live `worker` that no other call is using.
    call(|| unsafe { take(worker, "worker") }.map(drop))
}
