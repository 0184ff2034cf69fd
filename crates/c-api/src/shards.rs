//! The sharded cache, from open to close.

use std::ffi::c_void;

use ash::vk;
use pipewarm_ash::{Shard, ShardedCache};

use crate::arguments::{Output, array, borrow, take};
use crate::create::{PipewarmStats, create};
use crate::options::{self, PipewarmOptions};
use crate::report::{OwnedReport, PipewarmReport};
use crate::result::{Fallible, PipewarmResult, call, catch_errors};
use crate::sized::OutStruct;
use crate::vulkan::{Gpu, PipewarmVulkan};

/// A small VkPipelineCache for each of the engine's keys, loaded when it is first used, so that a
/// start costs only what it uses. A key is any bytes that are the same in every run: give one to the
/// pipelines that share their shaders. A wrong key costs a compile, and never gives a wrong pipeline.
/// Close or discard it before its device is destroyed.
pub struct PipewarmShardedCache {
    pub(crate) inner: ShardedCache,
    report: OwnedReport,
}

/// One key's VkPipelineCache, from pipewarm_shard_acquire.
pub struct PipewarmShard(Shard<'static>);

/// # Safety
///
/// Each pointer is null or valid, as the header defines it.
unsafe fn with_key<'a>(
    cache: *const PipewarmShardedCache,
    key: *const c_void,
    key_size: usize,
) -> Fallible<(&'a ShardedCache, &'a [u8])> {
    // SAFETY: the caller promises a live cache and `key_size` bytes of key, unless they are null.
    unsafe {
        Ok((
            &borrow(cache, "cache")?.inner,
            array(key.cast(), key_size, "key")?,
        ))
    }
}

/// Finds this GPU's packs, and reads no shard yet. As for pipewarm_cache_open, only the caller's own
/// mistake is an error. VK_PIPELINE_CACHE_CREATE_EXTERNALLY_SYNCHRONIZED_BIT is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_sharded_cache_open(
    vulkan: *const PipewarmVulkan,
    options: *const PipewarmOptions,
    cache: *mut *mut PipewarmShardedCache,
) -> PipewarmResult {
    // SAFETY: the header asks for valid pointers, and Vulkan objects that outlive the result.
    call(|| unsafe {
        let output = Output::new(cache, "cache")?;
        let (gpu, options) = (Gpu::read(vulkan)?, options::read(options, "options")?);
        let (device, enabled) = gpu.device()?;
        let inner =
            ShardedCache::open_with(&gpu.instance, gpu.handle(), &device, &options, &enabled)?;
        let report = OwnedReport::new(inner.report());
        output.set(PipewarmShardedCache { inner, report });
        Ok(())
    })
}

/// vkCreateGraphicsPipelines with the key's shard, as pipewarm_cache_create_graphics_pipelines.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_sharded_cache_create_graphics_pipelines(
    cache: *mut PipewarmShardedCache,
    key: *const c_void,
    key_size: usize,
    count: u32,
    infos: *const vk::GraphicsPipelineCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    pipelines: *mut vk::Pipeline,
) -> vk::Result {
    // SAFETY: the header asks for a live object, and arguments that are valid for the Vulkan call.
    unsafe {
        create(
            || with_key(cache, key, key_size),
            count,
            infos,
            pipelines,
            |(cache, key), infos| cache.create_graphics_pipelines(key, infos, allocator.as_ref()),
        )
    }
}

/// vkCreateComputePipelines with the key's shard, as pipewarm_cache_create_graphics_pipelines.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_sharded_cache_create_compute_pipelines(
    cache: *mut PipewarmShardedCache,
    key: *const c_void,
    key_size: usize,
    count: u32,
    infos: *const vk::ComputePipelineCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    pipelines: *mut vk::Pipeline,
) -> vk::Result {
    // SAFETY: the header asks for a live object, and arguments that are valid for the Vulkan call.
    unsafe {
        create(
            || with_key(cache, key, key_size),
            count,
            infos,
            pipelines,
            |(cache, key), infos| cache.create_compute_pipelines(key, infos, allocator.as_ref()),
        )
    }
}

/// Borrows the key's shard, for a call that has no helper. Release it straight after that call: the
/// crash guard suspects a shard for as long as it is held. Every shard is released before its cache
/// is ended.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_shard_acquire(
    cache: *mut PipewarmShardedCache,
    key: *const c_void,
    key_size: usize,
    shard: *mut *mut PipewarmShard,
) -> PipewarmResult {
    // SAFETY: the header asks for valid pointers, and a cache that outlives the shard.
    call(|| unsafe {
        let output = Output::new(shard, "shard")?;
        let (cache, key) = with_key(cache, key, key_size)?;
        output.set(PipewarmShard(cache.shard(key)));
        Ok(())
    })
}

/// The handle to create pipelines with, until the shard is released. It is VK_NULL_HANDLE, which
/// those calls accept, if the driver would make no cache, or if `shard` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_shard_handle(shard: *const PipewarmShard) -> vk::PipelineCache {
    // SAFETY: the header asks that `shard` is null or valid.
    catch_errors(|| Ok(unsafe { borrow(shard, "shard") }?.0.handle())).unwrap_or_default()
}

/// Releases the shard. The next save keeps what was compiled into the shard.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_shard_release(shard: *mut PipewarmShard) -> PipewarmResult {
    // SAFETY: the header asks for a live `shard` that no other call is using.
    call(|| unsafe { take(shard, "shard") }.map(drop))
}

/// 1 if anything has been compiled under the key, in this run or an earlier one. Otherwise 0, also
/// for a null argument.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_sharded_cache_contains(
    cache: *const PipewarmShardedCache,
    key: *const c_void,
    key_size: usize,
) -> u32 {
    let found = catch_errors(|| {
        // SAFETY: the header asks that `cache` and `key` are null or valid.
        let (cache, key) = unsafe { with_key(cache, key, key_size) }?;
        Ok(cache.contains(key))
    });
    found.unwrap_or_default().into()
}

/// Fills in what opening found. It is warm if there is a pack for this device.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_sharded_cache_report(
    cache: *const PipewarmShardedCache,
    report: *mut PipewarmReport,
) -> PipewarmResult {
    // SAFETY: the header asks that `cache` and `report` are null or valid.
    call(|| unsafe {
        OutStruct::new(report, "report")?.fill(borrow(cache, "cache")?.report.to_c());
        Ok(())
    })
}

/// Fills in what the two creation helpers have created so far.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_sharded_cache_stats(
    cache: *const PipewarmShardedCache,
    stats: *mut PipewarmStats,
) -> PipewarmResult {
    // SAFETY: the header asks that `cache` and `stats` are null or valid.
    call(|| unsafe {
        let counted = borrow(cache, "cache")?.inner.stats();
        OutStruct::new(stats, "stats")?.fill(counted.into());
        Ok(())
    })
}

/// As pipewarm_cache_confirm.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_sharded_cache_confirm(
    cache: *mut PipewarmShardedCache,
) -> PipewarmResult {
    // SAFETY: the header asks that `cache` is null or valid.
    call(|| unsafe { borrow(cache, "cache") }.map(|cache| cache.inner.confirm()))
}

/// Writes the shards that have grown, as one small pack. It waits for no other process, and other
/// threads may go on compiling. Succeeds with OK, UNCHANGED or SKIPPED, and is never OVER_BUDGET.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_sharded_cache_save(
    cache: *mut PipewarmShardedCache,
) -> PipewarmResult {
    // SAFETY: the header asks that `cache` is null or valid.
    call(|| Ok(unsafe { borrow(cache, "cache") }?.inner.save()?))
}

/// Saves, merges packs if there are too many, and ends the cache.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_sharded_cache_close(
    cache: *mut PipewarmShardedCache,
) -> PipewarmResult {
    // SAFETY: the header asks for a live `cache` that no other call is using.
    call(|| Ok(unsafe { take(cache, "cache") }?.inner.close()?))
}

/// Ends the cache without reading its shards, for a device that has been lost.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_sharded_cache_discard(
    cache: *mut PipewarmShardedCache,
) -> PipewarmResult {
    // SAFETY: the header asks for a live `cache` that no other call is using.
    call(|| unsafe { take(cache, "cache") }.map(|cache| cache.inner.discard()))
}
