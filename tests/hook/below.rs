//! The real driver beneath the hook, with a function of the test's before each compute pipeline.
//! It is global, which is safe since each test on a driver has a process to itself.

use std::ffi::{CStr, c_char};
use std::mem::transmute;
use std::sync::OnceLock;

use ash::vk;

type Before = Box<dyn Fn(vk::PipelineCache, &Info<'_>) -> Option<vk::Result> + Send + Sync>;
type Info<'a> = vk::ComputePipelineCreateInfo<'a>;

static LOADER: OnceLock<(ash::Entry, Before)> = OnceLock::new();
static GET_DEVICE_PROC_ADDR: OnceLock<vk::PFN_vkGetDeviceProcAddr> = OnceLock::new();

/// Once in a process.
pub fn entry(before: impl Fn(&Info<'_>) + Send + Sync + 'static) -> ash::Entry {
    failing(move |_, info| {
        before(info);
        None
    })
}

/// The same, where `before` may give the call's result in the driver's place.
pub fn failing(
    before: impl Fn(vk::PipelineCache, &Info<'_>) -> Option<vk::Result> + Send + Sync + 'static,
) -> ash::Entry {
    // SAFETY: the system's loader is one, and our function behaves as its own does.
    unsafe {
        assert!(
            LOADER
                .set((ash::Entry::load().unwrap(), Box::new(before)))
                .is_ok()
        );
        ash::Entry::from_static_fn(ash::StaticFn {
            get_instance_proc_addr,
        })
    }
}

unsafe extern "system" fn get_instance_proc_addr(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the caller's own call, and each command keeps its type.
    unsafe {
        let real = LOADER.get()?.0.get_instance_proc_addr(instance, name)?;
        if CStr::from_ptr(name) != c"vkGetDeviceProcAddr" {
            return Some(real);
        }
        GET_DEVICE_PROC_ADDR.get_or_init(|| {
            transmute::<unsafe extern "system" fn(), vk::PFN_vkGetDeviceProcAddr>(real)
        });
        transmute::<vk::PFN_vkGetDeviceProcAddr, vk::PFN_vkVoidFunction>(get_device_proc_addr)
    }
}

unsafe extern "system" fn get_device_proc_addr(
    device: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the same.
    unsafe {
        match CStr::from_ptr(name).to_bytes() {
            b"vkCreateComputePipelines" => {
                transmute::<vk::PFN_vkCreateComputePipelines, vk::PFN_vkVoidFunction>(create)
            }
            b"vkGetPipelineCacheData" => {
                transmute::<vk::PFN_vkGetPipelineCacheData, vk::PFN_vkVoidFunction>(read)
            }
            _ => GET_DEVICE_PROC_ADDR.get()?(device, name),
        }
    }
}

unsafe extern "system" fn create(
    device: vk::Device,
    cache: vk::PipelineCache,
    count: u32,
    infos: *const vk::ComputePipelineCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    pipelines: *mut vk::Pipeline,
) -> vk::Result {
    // SAFETY: the same.
    unsafe {
        if let Some(result) = LOADER.get().unwrap().1(cache, &*infos) {
            return result;
        }
        let real =
            GET_DEVICE_PROC_ADDR.get().unwrap()(device, c"vkCreateComputePipelines".as_ptr());
        let real = transmute::<vk::PFN_vkVoidFunction, vk::PFN_vkCreateComputePipelines>(real);
        real(device, cache, count, infos, allocator, pipelines)
    }
}

/// Once set, it runs before each `vkGetPipelineCacheData`.
pub static BEFORE_READING: OnceLock<fn()> = OnceLock::new();

unsafe extern "system" fn read(
    device: vk::Device,
    cache: vk::PipelineCache,
    size: *mut usize,
    data: *mut std::ffi::c_void,
) -> vk::Result {
    BEFORE_READING.get().inspect(|before| before());
    // SAFETY: the caller's own call.
    unsafe {
        let real = GET_DEVICE_PROC_ADDR.get().unwrap()(device, c"vkGetPipelineCacheData".as_ptr());
        transmute::<vk::PFN_vkVoidFunction, vk::PFN_vkGetPipelineCacheData>(real)(
            device, cache, size, data,
        )
    }
}

/// What tells one sample pipeline from another.
pub fn constants(info: &vk::ComputePipelineCreateInfo<'_>) -> Vec<u8> {
    // SAFETY: each has specialization data.
    unsafe {
        let constants = &*info.stage.p_specialization_info;
        std::slice::from_raw_parts(constants.p_data.cast(), constants.data_size).to_vec()
    }
}
