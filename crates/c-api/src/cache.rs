//! The cache, from open to close.

use std::sync::RwLock;

use ash::vk;
use pipewarm_ash::{Flusher, PipelineCache};

use crate::arguments::{Output, borrow, exclusive, shared, take, unlocked};
use crate::options::{self, PipewarmOptions};
use crate::report::{KeptReport, PipewarmReport};
use crate::result::{PipewarmResult, attempt, call};
use crate::sized::Destination;
use crate::vulkan::{Gpu, PipewarmVulkan};

/// A VkPipelineCache that lasts between runs. Close or discard it before its device is destroyed.
pub struct PipewarmCache {
    pub(crate) inner: RwLock<PipelineCache>,
    // These three are outside that lock, so that they can be had during a merge.
    pub(crate) handle: RwLock<vk::PipelineCache>,
    report: KeptReport,
    pub(crate) flusher: Flusher,
    pub(crate) merge_reports: RwLock<Vec<KeptReport>>,
}

impl PipewarmCache {
    pub(crate) fn new(cache: PipelineCache) -> Self {
        Self {
            handle: RwLock::new(cache.handle()),
            report: KeptReport::new(cache.report()),
            flusher: cache.flusher(),
            merge_reports: RwLock::default(),
            inner: RwLock::new(cache),
        }
    }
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
    // SAFETY: the header's rules, and what it asks of `PipewarmVulkan`.
    call(|| unsafe {
        let output = Output::new(cache, "cache")?;
        let (gpu, options) = (Gpu::read(vulkan)?, options::read(options, "options")?);
        let (device, how) = gpu.device()?;
        let cache = PipelineCache::open_with(&gpu.instance, gpu.handle(), &device, &options, &how)?;
        output.give(PipewarmCache::new(cache));
        Ok(())
    })
}

/// The handle to create pipelines with, which stays the same until the cache is closed or
/// compacted. It is VK_NULL_HANDLE, which those calls accept, if the driver would not make even an
/// empty cache, or if `cache` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_handle(cache: *const PipewarmCache) -> vk::PipelineCache {
    // SAFETY: the header's rules.
    attempt(|| Ok(*shared(&unsafe { borrow(cache, "cache") }?.handle))).unwrap_or_default()
}

/// Fills in what opening found.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_report(
    cache: *const PipewarmCache,
    report: *mut PipewarmReport,
) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| unsafe {
        Destination::new(report, "report")?.fill(borrow(cache, "cache")?.report.view());
        Ok(())
    })
}

/// Says that the first frames have run, which ends the span that
/// PIPEWARM_OPTION_GUARD_UNTIL_CONFIRMED extended. It is cheap to call every frame.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_confirm(cache: *mut PipewarmCache) -> PipewarmResult {
    call(|| {
        // SAFETY: the header's rules.
        shared(&unsafe { borrow(cache, "cache") }?.inner).confirm();
        Ok(())
    })
}

/// Writes the cache, merged with what other processes have saved. Other threads may go on
/// compiling. Succeeds with OK, UNCHANGED or SKIPPED; after an error the last good file is kept.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_save(cache: *mut PipewarmCache) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| Ok(shared(&unsafe { borrow(cache, "cache") }?.inner).save()?))
}

/// As pipewarm_cache_save, for an externally synchronized cache. No Vulkan call may be using the
/// handle meanwhile.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_save_exclusive(
    cache: *mut PipewarmCache,
) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| Ok(exclusive(&unsafe { borrow(cache, "cache") }?.inner).save_exclusive()?))
}

/// Saves as pipewarm_cache_save does, and ends the cache. No Vulkan call may be using the handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_close(cache: *mut PipewarmCache) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| Ok(unlocked(unsafe { take(cache, "cache") }?.inner).close()?))
}

/// Ends the cache without reading it, for a device that has been lost. No Vulkan call may be using
/// the handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_discard(cache: *mut PipewarmCache) -> PipewarmResult {
    call(|| {
        // SAFETY: the header's rules.
        unlocked(unsafe { take(cache, "cache") }?.inner).discard();
        Ok(())
    })
}
