//! The cache, from open to close.

use ash::vk;
use pipewarm_ash::{Flusher, PipelineCache};
use pipewarm_store::internal::sync::{Rank, RwLock, RwLockReadGuard};

use crate::arguments::{Output, borrow, take};
use crate::options::{self, PipewarmOptions};
use crate::report::{OwnedReport, PipewarmReport};
use crate::result::{Fallible, PipewarmResult, call, catch_errors};
use crate::sized::OutStruct;
use crate::vulkan::{Gpu, PipewarmVulkan};

/// A VkPipelineCache that lasts between runs. Close or discard it before its device is destroyed.
pub struct PipewarmCache {
    pub(crate) inner: RwLock<PipelineCache>,
    // The handle, report and flusher are outside that lock, so that they can be read during a merge.
    pub(crate) handle: RwLock<vk::PipelineCache>,
    report: OwnedReport,
    pub(crate) flusher: Flusher,
    pub(crate) merge_reports: RwLock<Vec<OwnedReport>>,
}

impl PipewarmCache {
    pub(crate) fn new(cache: PipelineCache) -> Self {
        Self {
            handle: RwLock::new(Rank::CField, cache.handle()),
            report: OwnedReport::new(cache.report()),
            flusher: cache.flusher(),
            merge_reports: RwLock::new(Rank::CField, Vec::new()),
            inner: RwLock::new(Rank::CObject, cache),
        }
    }
}

/// # Safety
///
/// `cache` is null, or is not ended during `'a`.
pub(crate) unsafe fn read_cache<'a>(
    cache: *const PipewarmCache,
) -> Fallible<RwLockReadGuard<'a, PipelineCache>> {
    // SAFETY: the caller promises null or a cache that lives for `'a`.
    Ok(unsafe { borrow(cache, "cache") }?.inner.read())
}

/// Loads this GPU's cache, or starts an empty one. Whatever is wrong with the disk, the file or the
/// driver, the cache is usable and its report names the cause: only the caller's own mistake is an
/// error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_open(
    vulkan: *const PipewarmVulkan,
    options: *const PipewarmOptions,
    cache: *mut *mut PipewarmCache,
) -> PipewarmResult {
    // SAFETY: the header asks for valid pointers, and Vulkan objects that outlive the result.
    call(|| unsafe {
        let output = Output::new(cache, "cache")?;
        let (gpu, options) = (Gpu::read(vulkan)?, options::read(options, "options")?);
        let (device, enabled) = gpu.device()?;
        let cache =
            PipelineCache::open_with(&gpu.instance, gpu.handle(), &device, &options, &enabled)?;
        output.set(PipewarmCache::new(cache));
        Ok(())
    })
}

/// The handle to create pipelines with, which stays the same until the cache is closed or
/// compacted. It is VK_NULL_HANDLE, which those calls accept, if the driver would not make even an
/// empty cache, or if `cache` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_handle(cache: *const PipewarmCache) -> vk::PipelineCache {
    // SAFETY: the header asks that `cache` is null or valid.
    catch_errors(|| Ok(*unsafe { borrow(cache, "cache") }?.handle.read())).unwrap_or_default()
}

/// Fills in what opening found.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_report(
    cache: *const PipewarmCache,
    report: *mut PipewarmReport,
) -> PipewarmResult {
    // SAFETY: the header asks that `cache` and `report` are null or valid.
    call(|| unsafe {
        OutStruct::new(report, "report")?.fill(borrow(cache, "cache")?.report.to_c());
        Ok(())
    })
}

/// Says that the first frames have run, which ends the span that
/// PIPEWARM_OPTION_GUARD_UNTIL_CONFIRMED extended. It is cheap to call every frame.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_confirm(cache: *mut PipewarmCache) -> PipewarmResult {
    // SAFETY: the header asks that `cache` is null or valid.
    call(|| unsafe { read_cache(cache) }.map(|cache| cache.confirm()))
}

/// Writes the cache, merged with what other processes have saved. Other threads may go on
/// compiling. Succeeds with OK, UNCHANGED or SKIPPED; after an error the last good file is kept.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_save(cache: *mut PipewarmCache) -> PipewarmResult {
    // SAFETY: the header asks that `cache` is null or valid.
    call(|| Ok(unsafe { read_cache(cache) }?.save()?))
}

/// As pipewarm_cache_save, for an externally synchronized cache. No Vulkan call may be using the
/// handle meanwhile.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_save_exclusive(
    cache: *mut PipewarmCache,
) -> PipewarmResult {
    call(|| {
        // SAFETY: the header asks that `cache` is null or valid.
        let cache = unsafe { borrow(cache, "cache") }?;
        Ok(cache.inner.write().save_exclusive()?)
    })
}

/// Saves as pipewarm_cache_save does, and ends the cache. No Vulkan call may be using the handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_close(cache: *mut PipewarmCache) -> PipewarmResult {
    call(|| {
        // SAFETY: the header asks for a live `cache` that no other call is using.
        let cache = unsafe { take(cache, "cache") }?;
        Ok(cache.inner.into_inner().close()?)
    })
}

/// Ends the cache without reading it, for a device that has been lost. No Vulkan call may be using
/// the handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_discard(cache: *mut PipewarmCache) -> PipewarmResult {
    // SAFETY: the header asks for a live `cache` that no other call is using.
    call(|| unsafe { take(cache, "cache") }.map(|cache| cache.inner.into_inner().discard()))
}
