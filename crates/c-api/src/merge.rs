//! Bringing other caches in: live ones, saved ones, and other engines' files.

use std::ffi::c_char;

use ash::vk;

use crate::arguments::{self, array, borrow, exclusive, shared};
use crate::cache::PipewarmCache;
use crate::options::{self, PipewarmOptions};
use crate::report::{KeptReport, PipewarmReport};
use crate::result::{PipewarmResult, call};
use crate::sized::Destination;

/// Merges live caches of the same device into this one. No Vulkan call may be using this cache's
/// handle meanwhile. The sources are read with vkGetPipelineCacheData, and stay usable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_merge(
    cache: *mut PipewarmCache,
    count: u32,
    sources: *const vk::PipelineCache,
) -> PipewarmResult {
    // SAFETY: the header's rules, and what this function's comment asks.
    call(|| unsafe {
        let sources = array(sources, count as usize, "sources")?;
        Ok(exclusive(&borrow(cache, "cache")?.inner).merge(sources)?)
    })
}

/// As pipewarm_cache_merge, while other threads compile with this cache. It needs
/// VK_PIPELINE_CACHE_CREATE_INTERNALLY_SYNCHRONIZED_MERGE_BIT_KHR in PipewarmVulkan.cache_flags.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_merge_concurrently(
    cache: *mut PipewarmCache,
    count: u32,
    sources: *const vk::PipelineCache,
) -> PipewarmResult {
    // SAFETY: the header's rules, and what this function's comment asks.
    call(|| unsafe {
        let sources = array(sources, count as usize, "sources")?;
        Ok(shared(&borrow(cache, "cache")?.inner).merge_concurrently(sources)?)
    })
}

/// Merges in the cache that `source` has saved for this GPU, and leaves that file as it is. The
/// report says whether there was one to merge, or why not. No Vulkan call may be using the handle
/// meanwhile.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_merge_saved(
    cache: *mut PipewarmCache,
    source: *const PipewarmOptions,
    report: *mut PipewarmReport,
) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let (cache, source) = (borrow(cache, "cache")?, options::read(source, "source")?);
        let report = Destination::new(report, "report")?;
        let found = KeptReport::new(&exclusive(&cache.inner).merge_saved(&source)?);
        report.fill(found.view());
        exclusive(&cache.merge_reports).push(found);
        Ok(())
    })
}

/// Merges in a cache file and saves, so that an engine which switches to pipewarm keeps what its
/// players have compiled. The file is pipewarm's, wgpu's, Godot 4's, Qt 6's or a raw Vulkan blob,
/// and is never changed. No Vulkan call may be using the handle meanwhile.
///
/// UNCHANGED means that it held nothing new; BAD_FILE that it is missing, damaged, for another GPU
/// or driver, or known to kill the driver.
///
/// Only pipewarm's and Godot's files have a checksum. For the others, the caller vouches that the
/// data is what the driver wrote: damaged data is undefined behaviour in the driver.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_import(
    cache: *mut PipewarmCache,
    path: *const c_char,
) -> PipewarmResult {
    // SAFETY: the header's rules, and what this function's comment asks.
    call(|| unsafe {
        let path = arguments::path(path, "path")?;
        Ok(exclusive(&borrow(cache, "cache")?.inner).import(path)?)
    })
}
