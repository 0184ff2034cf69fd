//! A real device whose pipeline calls are recorded, and can be held up or failed.
//!
//! The state is global, which is sound since each test has a process of its own.

use std::collections::HashSet;
use std::ffi::{CStr, c_void};
use std::sync::{Condvar, LazyLock, Mutex, MutexGuard, OnceLock};
use std::{mem, ptr};

use ash::vk::{self, PipelineCreateFlags as Flags, TaggedStructure};
use pipewarm_ash::Subsets;
use pipewarm_workload::Gpu;

type LibraryProperties<'a> = vk::PhysicalDeviceGraphicsPipelineLibraryPropertiesEXT<'a>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Whole,
    Part(Subsets),
    Fast,
    Probe,
    Optimized,
}

#[derive(Default)]
pub struct Spy {
    /// Every creation that was begun, less the parts that the driver would have had to compile.
    pub calls: Vec<Kind>,
    pub alive: HashSet<vk::Pipeline>,
    /// Calls of this kind run out of memory, up to and including the next one with no cache.
    pub fail: Option<Kind>,
    /// The most creations that ran at once.
    pub most_running: usize,
    /// The calls, to create or destroy, that had no allocation callbacks.
    pub without_callbacks: usize,
    /// Called with the create info and the cache of each pipeline that the driver has made.
    pub after:
        Option<unsafe fn(&vk::GraphicsPipelineCreateInfo<'_>, vk::PipelineCache, vk::Pipeline)>,
    change_properties: Option<fn(&mut LibraryProperties<'_>)>,
    running: usize,
    hold: Option<Kind>,
}

static SPY: LazyLock<Mutex<Spy>> = LazyLock::new(Mutex::default);
static CHANGED: Condvar = Condvar::new();
static REAL: OnceLock<ash::Device> = OnceLock::new();
static REAL_INSTANCE: OnceLock<ash::Instance> = OnceLock::new();

pub fn spy() -> MutexGuard<'static, Spy> {
    SPY.lock().unwrap()
}

pub fn count(kind: Kind) -> usize {
    spy().calls.iter().filter(|call| **call == kind).count()
}

pub fn take_calls() -> Vec<Kind> {
    mem::take(&mut spy().calls)
}

pub fn alive() -> usize {
    spy().alive.len()
}

pub fn is_alive(pipeline: vk::Pipeline) -> bool {
    spy().alive.contains(&pipeline)
}

/// Stops calls of one kind short of the driver, until it is dropped.
pub struct Hold(Kind);

impl Hold {
    pub fn new(kind: Kind) -> Self {
        spy().hold = Some(kind);
        Self(kind)
    }

    pub fn wait_for_a_call(&self) {
        drop(CHANGED.wait_while(spy(), |spy| !spy.calls.contains(&self.0)));
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        spy().hold = None;
        CHANGED.notify_all();
    }
}

pub fn device(instance: &ash::Instance, device: &ash::Device) -> ash::Device {
    let wrappers = [
        (c"vkCreateGraphicsPipelines", create as *const c_void),
        (c"vkDestroyPipeline", destroy as *const c_void),
    ];
    // SAFETY: the device is this instance's, and each wrapper has the signature of its name.
    unsafe { xtask::interpose::device(instance, REAL.get_or_init(|| device.clone()), &wrappers) }
}

/// An instance whose devices have libraries, with these changes to their properties.
pub fn instance_with(gpu: &Gpu, change: fn(&mut LibraryProperties<'_>)) -> ash::Instance {
    spy().change_properties = Some(change);
    let handle = REAL_INSTANCE
        .get_or_init(|| gpu.instance().clone())
        .handle();
    let load = |name: &CStr| match name.to_bytes() {
        b"vkGetPhysicalDeviceProperties2" => changed_properties as *const c_void,
        // SAFETY: the instance is this loader's.
        _ => unsafe { gpu.entry().get_instance_proc_addr(handle, name.as_ptr()) }
            .map_or(ptr::null(), |call| call as *const c_void),
    };
    // SAFETY: each pointer has the signature of its name.
    unsafe { ash::Instance::load_with(load, handle) }
}

unsafe extern "system" fn changed_properties(
    gpu: vk::PhysicalDevice,
    properties: *mut vk::PhysicalDeviceProperties2<'_>,
) {
    // SAFETY: the arguments are those of the real call.
    unsafe {
        REAL_INSTANCE
            .get()
            .unwrap()
            .get_physical_device_properties2(gpu, &mut *properties);
        if let Some(libraries) = find::<LibraryProperties<'_>>((*properties).p_next) {
            spy().change_properties.unwrap()(&mut *libraries);
        }
    }
}

pub unsafe fn find<T: TaggedStructure>(mut next: *const c_void) -> Option<*mut T> {
    // SAFETY: the callers pass valid chains.
    while let Some(base) = unsafe { next.cast::<vk::BaseInStructure<'_>>().as_ref() } {
        if base.s_type == T::STRUCTURE_TYPE {
            return Some(next.cast_mut().cast());
        }
        next = base.p_next.cast();
    }
    None
}

pub unsafe fn flags_in_force(info: &vk::GraphicsPipelineCreateInfo<'_>) -> Flags {
    // SAFETY: the chain is valid.
    unsafe {
        find::<vk::PipelineCreateFlags2CreateInfoKHR<'_>>(info.p_next).map_or(info.flags, |it| {
            Flags::from_raw((*it).flags.as_raw() as u32)
        })
    }
}

unsafe fn classify(info: &vk::GraphicsPipelineCreateInfo<'_>) -> Kind {
    // SAFETY: the chain is valid.
    unsafe {
        let flags = flags_in_force(info);
        let part = find::<vk::GraphicsPipelineLibraryCreateInfoEXT<'_>>(info.p_next);
        let libraries = find::<vk::PipelineLibraryCreateInfoKHR<'_>>(info.p_next);
        if flags.contains(Flags::LIBRARY_KHR) {
            Kind::Part(Subsets::from_bits_retain((*part.unwrap()).flags.as_raw()))
        } else if libraries.is_none_or(|it| (*it).library_count == 0) {
            Kind::Whole
        } else if !flags.contains(Flags::LINK_TIME_OPTIMIZATION_EXT) {
            Kind::Fast
        } else if flags.contains(Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED) {
            Kind::Probe
        } else {
            Kind::Optimized
        }
    }
}

unsafe extern "system" fn create(
    device: vk::Device,
    cache: vk::PipelineCache,
    count: u32,
    infos: *const vk::GraphicsPipelineCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    pipelines: *mut vk::Pipeline,
) -> vk::Result {
    assert_eq!(count, 1);
    // SAFETY: there is one valid create info.
    let kind = unsafe { classify(&*infos) };
    let mut state = spy();
    state.calls.push(kind);
    CHANGED.notify_all();
    let mut state = CHANGED
        .wait_while(state, |state| state.hold == Some(kind))
        .unwrap();
    if state.fail == Some(kind) {
        state.fail.take_if(|_| cache == vk::PipelineCache::null());
        // SAFETY: there is room for one pipeline.
        unsafe { pipelines.write(vk::Pipeline::null()) };
        return vk::Result::ERROR_OUT_OF_HOST_MEMORY;
    }
    state.without_callbacks += usize::from(allocator.is_null());
    state.running += 1;
    state.most_running = state.most_running.max(state.running);
    drop(state);

    let real = REAL.get().unwrap().fp_v1_0().create_graphics_pipelines;
    // SAFETY: the arguments are those of the real call, which writes one pipeline.
    let (result, pipeline) = unsafe {
        (
            real(device, cache, count, infos, allocator, pipelines),
            *pipelines,
        )
    };
    let mut state = spy();
    state.running -= 1;
    if result == vk::Result::SUCCESS {
        state.alive.insert(pipeline);
        if let Some(after) = state.after {
            // SAFETY: the create info is still valid.
            unsafe { after(&*infos, cache, pipeline) };
        }
    } else if result == vk::Result::PIPELINE_COMPILE_REQUIRED && matches!(kind, Kind::Part(_)) {
        let refused = state.calls.iter().rposition(|call| *call == kind);
        state.calls.remove(refused.unwrap());
    }
    result
}

unsafe extern "system" fn destroy(
    device: vk::Device,
    pipeline: vk::Pipeline,
    allocator: *const vk::AllocationCallbacks<'_>,
) {
    let mut state = spy();
    assert!(state.alive.remove(&pipeline), "destroyed twice");
    state.without_callbacks += usize::from(allocator.is_null());
    drop(state);
    // SAFETY: the arguments are those of the real call.
    unsafe { (REAL.get().unwrap().fp_v1_0().destroy_pipeline)(device, pipeline, allocator) };
}
