//! Caches of machine-learning models (`VK_QCOM_data_graph_model`).

use std::ffi::{c_char, c_void};

use ash::vk;
use pipewarm_ash::{AcceptedModels, CacheType, DataGraphCache, Store, ToolchainVersion};

use crate::arguments::{Output, array, borrow, known_bits, take, text};
use crate::options::{self, PipewarmOptions};
use crate::result::{Failure, Fallible, PipewarmResult, call, catch_errors};
use crate::sized::{self, Extensible, OutStruct};
use crate::vulkan::{Gpu, PipewarmVulkan};

/// A VkPipelineCache that holds a model from an offline compiler, for vkCreateDataGraphPipelinesARM.
/// Vulkan forbids merging one or reading it back. Destroy it before its device is destroyed.
///
/// This has run against a stand-in driver only, and not on Qualcomm hardware.
pub struct PipewarmDataGraphCache(DataGraphCache);

/// The models that the engine takes. Vulkan defines no compatibility test for them.
#[repr(C)]
pub struct PipewarmAcceptedModels {
    /// sizeof(PipewarmAcceptedModels)
    pub size: u32,
    /// The cacheType. Vulkan has only 0, for generic binary.
    pub cache_type: u32,
    /// The lowest cacheVersion.
    pub min_cache_version: u32,
    /// The highest cacheVersion.
    pub max_cache_version: u32,
    /// Three numbers for each toolchainVersion.
    pub toolchain_versions: *const u32,
    /// How many toolchain versions there are: at least one.
    pub toolchain_count: usize,
}

// SAFETY: the members are integers and a pointer, with no padding.
unsafe impl Extensible for PipewarmAcceptedModels {}

/// What a model's VkPipelineCacheHeaderVersionDataGraphQCOM says.
#[repr(C)]
pub struct PipewarmModelHeader {
    /// sizeof(PipewarmModelHeader), set by the caller.
    pub size: u32,
    /// Its cacheType.
    pub cache_type: u32,
    /// Its cacheVersion.
    pub cache_version: u32,
    /// Its toolchainVersion.
    pub toolchain_version: [u32; 3],
}

// SAFETY: the members are integers of one size.
unsafe impl Extensible for PipewarmModelHeader {}

/// # Safety
///
/// Each pointer is null or valid, as the header defines it.
unsafe fn read_accepted(pointer: *const PipewarmAcceptedModels) -> Fallible<AcceptedModels> {
    // SAFETY: the caller promises a valid structure, with `toolchain_count` versions behind it.
    let (given, toolchains) = unsafe {
        let given = sized::read(pointer, "accepted")?;
        let (first, name) = (
            given.toolchain_versions.cast(),
            "accepted->toolchain_versions",
        );
        let toolchains: &[[u32; 3]] = array(first, given.toolchain_count, name)?;
        (given, toolchains)
    };
    known_bits(given.cache_type, 0, "accepted->cache_type")?;
    let mut toolchains = toolchains
        .iter()
        .copied()
        .map(ToolchainVersion::from_numbers);
    let first = toolchains.next();
    let first = first.ok_or_else(|| Failure::invalid("`accepted->toolchain_count` is 0".into()))?;
    let versions = given.min_cache_version..=given.max_cache_version;
    let accepted = AcceptedModels::new(CacheType::GenericBinary, versions, first);
    Ok(toolchains.fold(accepted, AcceptedModels::or_toolchain))
}

/// Stores a model, which starts with its VkPipelineCacheHeaderVersionDataGraphQCOM, in the app's
/// folder under `name` and a checksum. The budget does not apply to it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_model_save(
    options: *const PipewarmOptions,
    name: *const c_char,
    model: *const c_void,
    model_size: usize,
) -> PipewarmResult {
    // SAFETY: the header asks that each pointer is null or valid.
    call(|| unsafe {
        let store = Store::open(&options::read(options, "options")?)?;
        Ok(store.save_model(
            text(name, "name")?,
            array(model.cast(), model_size, "model")?,
        )?)
    })
}

/// Creates the cache from a model in memory, which starts with its header. The caller vouches that
/// the rest is a compiler's undamaged output.
///
/// Fails with VULKAN_RULE without the dataGraphModel feature, and with BAD_FILE for an invalid header
/// or a model that is not accepted. There is no falling back to an empty cache.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_data_graph_cache_create(
    vulkan: *const PipewarmVulkan,
    model: *const c_void,
    model_size: usize,
    accepted: *const PipewarmAcceptedModels,
    cache: *mut *mut PipewarmDataGraphCache,
) -> PipewarmResult {
    // SAFETY: the header asks for valid pointers, an undamaged model, and a device that outlives it.
    call(|| unsafe {
        let output = Output::new(cache, "cache")?;
        let (device, enabled) = Gpu::read(vulkan)?.device()?;
        let (model, accepted) = (
            array(model.cast(), model_size, "model")?,
            read_accepted(accepted)?,
        );
        output.set(PipewarmDataGraphCache(DataGraphCache::new(
            &device, &enabled, model, &accepted,
        )?));
        Ok(())
    })
}

/// As pipewarm_data_graph_cache_create, from what pipewarm_model_save stored under `name`. Also
/// BAD_FILE if that is missing or damaged, or known to kill this driver.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_data_graph_cache_load(
    vulkan: *const PipewarmVulkan,
    options: *const PipewarmOptions,
    name: *const c_char,
    accepted: *const PipewarmAcceptedModels,
    cache: *mut *mut PipewarmDataGraphCache,
) -> PipewarmResult {
    // SAFETY: the header asks for valid pointers, an undamaged model, and a device that outlives it.
    call(|| unsafe {
        let (output, gpu) = (Output::new(cache, "cache")?, Gpu::read(vulkan)?);
        let store = Store::open(&options::read(options, "options")?)?;
        let (name, accepted) = (text(name, "name")?, read_accepted(accepted)?);
        let (device, enabled) = gpu.device()?;
        let loaded = DataGraphCache::load(
            &gpu.instance,
            gpu.handle(),
            &device,
            &enabled,
            &store,
            name,
            &accepted,
        );
        output.set(PipewarmDataGraphCache(loaded?));
        Ok(())
    })
}

/// The handle to create data-graph pipelines with, or VK_NULL_HANDLE if `cache` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_data_graph_cache_handle(
    cache: *const PipewarmDataGraphCache,
) -> vk::PipelineCache {
    // SAFETY: the header asks that `cache` is null or valid.
    catch_errors(|| Ok(unsafe { borrow(cache, "cache") }?.0.handle())).unwrap_or_default()
}

/// Fills in which of the accepted models it holds.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_data_graph_cache_header(
    cache: *const PipewarmDataGraphCache,
    header: *mut PipewarmModelHeader,
) -> PipewarmResult {
    // SAFETY: the header asks that `cache` and `header` are null or valid.
    call(|| unsafe {
        let found = borrow(cache, "cache")?.0.header();
        OutStruct::new(header, "header")?.fill(PipewarmModelHeader {
            size: 0,
            cache_type: found.cache_type as u32,
            cache_version: found.cache_version,
            toolchain_version: found.toolchain_version.numbers(),
        });
        Ok(())
    })
}

/// Destroys the cache. No Vulkan call may be using the handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_data_graph_cache_destroy(
    cache: *mut PipewarmDataGraphCache,
) -> PipewarmResult {
    // SAFETY: the header asks for a live `cache` that no other call is using.
    call(|| unsafe { take(cache, "cache") }.map(drop))
}
