//! Merges in other caches: live ones, saved ones, and other engines' files.

use std::ffi::c_char;

use ash::vk;

use crate::arguments::{self, array, borrow};
use crate::cache::{PipewarmCache, read_cache};
use crate::options::{self, PipewarmOptions};
use crate::report::{OwnedReport, PipewarmReport};
use crate::result::{PipewarmResult, call};
use crate::sized::OutStruct;

/// Merges live caches of the same device into this one. No Vulkan call may be using this cache's
/// handle meanwhile. The sources are read with vkGetPipelineCacheData, and stay usable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_cache_merge(
    cache: *mut PipewarmCache,
    count: u32,
    sources: *const vk::PipelineCache,
) -> PipewarmResult {
    // SAFETY: the header asks for a live cache whose handle is idle, and readable sources.
    call(|| unsafe {
        let sources = array(sources, count as usize, "sources")?;
        Ok(borrow(cache, "cache")?.inner.write().merge(sources)?)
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
    // SAFETY: the header asks for a live cache, and `count` sources that may be read.
    call(|| unsafe {
        let sources = array(sources, count as usize, "sources")?;
        Ok(read_cache(cache)?.merge_concurrently(sources)?)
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
    // SAFETY: the header asks that each pointer is null or valid.
    call(|| unsafe {
        let (cache, source) = (borrow(cache, "cache")?, options::read(source, "source")?);
        let report = OutStruct::new(report, "report")?;
        let found = OwnedReport::new(&cache.inner.write().merge_saved(&source)?);
        report.fill(found.to_c());
        cache.merge_reports.write().push(found);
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
    // SAFETY: the header asks for a live cache whose handle is idle, and an undamaged file.
    call(|| unsafe {
        let path = arguments::path(path, "path")?;
        Ok(borrow(cache, "cache")?.inner.write().import(path)?)
    })
}
