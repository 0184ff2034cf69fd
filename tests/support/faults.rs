//! The real driver behind a few wrapped function pointers, to watch it or make it misbehave.
//! The hooks are global, which is safe since each test on a driver has a process to itself.

use std::ffi::c_void;
use std::sync::{Arc, Mutex, OnceLock};

use ash::vk;
use pipewarm_workload::Gpu;

/// A hook on `vkCreatePipelineCache`. It gets the create info and the real call.
type Create = dyn Fn(
        &vk::PipelineCacheCreateInfo<'_>,
        &dyn Fn(&vk::PipelineCacheCreateInfo<'_>) -> vk::Result,
    ) -> vk::Result
    + Send
    + Sync;
/// A hook on `vkGetPipelineCacheData`. It gets the count, the buffer and the real call.
type GetData =
    dyn Fn(&mut usize, *mut u8, &dyn Fn(&mut usize) -> vk::Result) -> vk::Result + Send + Sync;
/// A hook around any other call. It gets the real call.
type Around = dyn Fn(&dyn Fn() -> vk::Result) -> vk::Result + Send + Sync;

#[derive(Clone, Default)]
struct Hooks {
    create: Option<Arc<Create>>,
    get_data: Option<Arc<GetData>>,
    merge: Option<Arc<Around>>,
    compute: Option<Arc<Around>>,
}

static REAL: OnceLock<ash::DeviceFnV1_0> = OnceLock::new();
static HOOKS: Mutex<Option<Hooks>> = Mutex::new(None);

fn hooks() -> Hooks {
    HOOKS.lock().unwrap().clone().unwrap_or_default()
}

fn edit(change: impl FnOnce(&mut Hooks)) {
    change(HOOKS.lock().unwrap().get_or_insert_default());
}

/// Removes every hook.
pub fn clear() {
    *HOOKS.lock().unwrap() = None;
}

pub fn on_create(
    hook: impl Fn(
        &vk::PipelineCacheCreateInfo<'_>,
        &dyn Fn(&vk::PipelineCacheCreateInfo<'_>) -> vk::Result,
    ) -> vk::Result
    + Send
    + Sync
    + 'static,
) {
    edit(|hooks| hooks.create = Some(Arc::new(hook)));
}

pub fn on_get_data(
    hook: impl Fn(&mut usize, *mut u8, &dyn Fn(&mut usize) -> vk::Result) -> vk::Result
    + Send
    + Sync
    + 'static,
) {
    edit(|hooks| hooks.get_data = Some(Arc::new(hook)));
}

pub fn on_merge(hook: impl Fn(&dyn Fn() -> vk::Result) -> vk::Result + Send + Sync + 'static) {
    edit(|hooks| hooks.merge = Some(Arc::new(hook)));
}

pub fn on_compute(hook: impl Fn(&dyn Fn() -> vk::Result) -> vk::Result + Send + Sync + 'static) {
    edit(|hooks| hooks.compute = Some(Arc::new(hook)));
}

/// The data in a create info.
pub fn initial_data<'a>(info: &vk::PipelineCacheCreateInfo<'a>) -> &'a [u8] {
    match info.initial_data_size {
        0 => &[],
        // SAFETY: Vulkan requires `pInitialData` to point to `initialDataSize` bytes.
        size => unsafe { std::slice::from_raw_parts(info.p_initial_data.cast(), size) },
    }
}

/// The same create info with no data.
pub fn without_data<'a>(info: &vk::PipelineCacheCreateInfo<'_>) -> vk::PipelineCacheCreateInfo<'a> {
    vk::PipelineCacheCreateInfo::default().flags(info.flags)
}

/// Ends the process as a crashing driver does, with no clean-up and no core dump.
pub fn crash() -> ! {
    // SAFETY: `raise` takes no pointer, and nothing runs after this signal.
    unsafe { libc::raise(libc::SIGKILL) };
    unreachable!()
}

pub fn wrap(gpu: &Gpu) -> ash::Device {
    REAL.get_or_init(|| gpu.device().fp_v1_0().clone());
    let wrappers = [
        (c"vkCreatePipelineCache", create as *const c_void),
        (c"vkGetPipelineCacheData", get_data as *const c_void),
        (c"vkMergePipelineCaches", merge as *const c_void),
        (c"vkCreateComputePipelines", compute as *const c_void),
    ];
    // SAFETY: each wrapper has the signature of the function that it replaces.
    unsafe { xtask::interpose::device(gpu.instance(), gpu.device(), &wrappers) }
}

fn real() -> &'static ash::DeviceFnV1_0 {
    REAL.get().unwrap()
}

fn around(hook: Option<Arc<Around>>, call: impl Fn() -> vk::Result) -> vk::Result {
    hook.map_or_else(&call, |hook| hook(&call))
}

extern "system" fn create(
    device: vk::Device,
    info: &vk::PipelineCacheCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    cache: *mut vk::PipelineCache,
) -> vk::Result {
    assert_eq!(info.initial_data_size == 0, info.p_initial_data.is_null());
    // SAFETY: the arguments are the caller's, which Vulkan requires to be valid. A hook may swap
    // the create info, but only for another valid one.
    let call = |info: &vk::PipelineCacheCreateInfo<'_>| unsafe {
        (real().create_pipeline_cache)(device, info, allocator, cache)
    };
    hooks()
        .create
        .map_or_else(|| call(info), |hook| hook(info, &call))
}

extern "system" fn get_data(
    device: vk::Device,
    cache: vk::PipelineCache,
    count: &mut usize,
    data: *mut c_void,
) -> vk::Result {
    // SAFETY: the arguments are the caller's, and a hook only lowers the count of `data`'s bytes.
    let call =
        |count: &mut usize| unsafe { (real().get_pipeline_cache_data)(device, cache, count, data) };
    match hooks().get_data {
        Some(hook) => hook(count, data.cast(), &call),
        None => call(count),
    }
}

extern "system" fn merge(
    device: vk::Device,
    into: vk::PipelineCache,
    count: u32,
    sources: *const vk::PipelineCache,
) -> vk::Result {
    // SAFETY: the arguments are the caller's, unchanged, which Vulkan requires to be valid.
    around(hooks().merge, || unsafe {
        (real().merge_pipeline_caches)(device, into, count, sources)
    })
}

extern "system" fn compute(
    device: vk::Device,
    cache: vk::PipelineCache,
    count: u32,
    infos: *const vk::ComputePipelineCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    pipelines: *mut vk::Pipeline,
) -> vk::Result {
    // SAFETY: the arguments are the caller's, unchanged, which Vulkan requires to be valid.
    around(hooks().compute, || unsafe {
        (real().create_compute_pipelines)(device, cache, count, infos, allocator, pipelines)
    })
}
