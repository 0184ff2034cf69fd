//! Rebuilding a cache from the pipelines still in use.

use ash::vk;
use pipewarm_ash::Compaction;

use crate::arguments::{Output, borrow, take};
use crate::cache::PipewarmCache;
use crate::result::{PipewarmResult, call, catch_errors};
use crate::warm_up::PipewarmWarmUp;

/// An empty cache being filled to replace the live one, since Vulkan cannot remove a pipeline from a
/// cache. Finish or discard it before its device is destroyed.
pub struct PipewarmCompaction(Compaction);

/// Makes an empty cache to rebuild into: from a callback of pipewarm_warm_up_start_recent, say. The
/// game goes on using the live one meanwhile.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_compaction_begin(
    cache: *mut PipewarmCache,
    compaction: *mut *mut PipewarmCompaction,
) -> PipewarmResult {
    // SAFETY: the header asks for valid pointers, and a device that outlives the compaction.
    call(|| unsafe {
        let (output, cache) = (
            Output::new(compaction, "compaction")?,
            borrow(cache, "cache")?,
        );
        output.set(PipewarmCompaction(cache.inner.read().begin_compaction()?));
        Ok(())
    })
}

/// The cache to rebuild into, from any thread, or VK_NULL_HANDLE if `compaction` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_compaction_handle(
    compaction: *const PipewarmCompaction,
) -> vk::PipelineCache {
    // SAFETY: the header asks that `compaction` is null or valid.
    catch_errors(|| Ok(unsafe { borrow(compaction, "compaction") }?.0.handle())).unwrap_or_default()
}

/// Waits for `rebuild`, then replaces both the file and the live cache with what it compiled. It ends
/// `compaction`, which was begun on `cache`, and `rebuild`. No other Vulkan call may be using either
/// handle, and after a success pipewarm_cache_handle gives a new one.
///
/// Fails with NOT_COMPACTED if the rebuild was cancelled or compiled nothing, or if another process
/// has saved pipelines that this one has not seen. After any error, all stays as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_compaction_finish(
    cache: *mut PipewarmCache,
    compaction: *mut PipewarmCompaction,
    rebuild: *mut PipewarmWarmUp,
) -> PipewarmResult {
    // SAFETY: the header asks for live objects, this cache's own compaction, and idle handles.
    call(|| unsafe {
        // Both objects are ended even if an argument is null. The rebuild is dropped first, since it
        // uses the compaction.
        let compaction = take(compaction, "compaction");
        let rebuild = take(rebuild, "rebuild")?.inner;
        let cache = borrow(cache, "cache")?;
        let compaction = compaction?.0;
        // The wait comes before the lock, which the rebuild's callback may need.
        rebuild.wait();
        let mut inner = cache.inner.write();
        let finished = inner.finish_compaction(compaction, rebuild);
        *cache.handle.write() = inner.handle();
        Ok(finished?)
    })
}

/// Ends the compaction, and changes nothing. No Vulkan call may be using its handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_compaction_discard(
    compaction: *mut PipewarmCompaction,
) -> PipewarmResult {
    // SAFETY: the header asks for a live `compaction` that no other call is using.
    call(|| unsafe { take(compaction, "compaction") }.map(drop))
}
