//! A real driver that fails when it is given a cache, injected beneath the hook.

use std::ffi::{CStr, c_char};
use std::mem::transmute;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{LazyLock, OnceLock};

use ash::vk::{self, Handle};
use pipewarm_workload::GpuOptions;

use crate::game::{Game, NO_CACHE, in_folder, not_stored, options};

// SAFETY: the system's loader is trusted to be one.
static LOADER: LazyLock<ash::Entry> = LazyLock::new(|| unsafe { ash::Entry::load() }.unwrap());
static OF_DEVICE: OnceLock<vk::PFN_vkGetDeviceProcAddr> = OnceLock::new();
/// How many more creations with a cache will fail.
static FAILURES: AtomicU32 = AtomicU32::new(0);

extern "system" fn of_instance(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the caller's arguments, and each function keeps its type.
    unsafe {
        let real = LOADER.get_instance_proc_addr(instance, name)?;
        if CStr::from_ptr(name) != c"vkGetDeviceProcAddr" {
            return Some(real);
        }
        OF_DEVICE.get_or_init(|| transmute::<*const (), vk::PFN_vkGetDeviceProcAddr>(real as _));
        transmute::<*const (), vk::PFN_vkVoidFunction>(of_device as _)
    }
}

extern "system" fn of_device(device: vk::Device, name: *const c_char) -> vk::PFN_vkVoidFunction {
    // SAFETY: the same.
    unsafe {
        match CStr::from_ptr(name) == c"vkCreateComputePipelines" {
            true => transmute::<*const (), vk::PFN_vkVoidFunction>(create as _),
            false => OF_DEVICE.wait()(device, name),
        }
    }
}

extern "system" fn create(
    device: vk::Device,
    cache: vk::PipelineCache,
    count: u32,
    infos: *const vk::ComputePipelineCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    pipelines: *mut vk::Pipeline,
) -> vk::Result {
    if !cache.is_null()
        && FAILURES
            .fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1))
            .is_ok()
    {
        return vk::Result::ERROR_OUT_OF_HOST_MEMORY;
    }
    // SAFETY: the same.
    unsafe {
        let real = OF_DEVICE.wait()(device, c"vkCreateComputePipelines".as_ptr());
        let real = transmute::<vk::PFN_vkVoidFunction, vk::PFN_vkCreateComputePipelines>(real);
        real(device, cache, count, infos, allocator, pipelines)
    }
}

#[test]
fn a_failure_with_a_shard_never_reaches_the_program_and_only_a_second_costs_the_shard() {
    in_folder(|dir| {
        for (failures, counts, lost) in [
            (0, [1, 0, 0], false),
            (1, [1, 1, 0], false),
            (2, [1, 0, 1], true),
        ] {
            let functions = ash::StaticFn {
                get_instance_proc_addr: of_instance,
            };
            // SAFETY: the functions are the loader's, but for the fault.
            let hooked = unsafe {
                pipewarm_hook::hook(ash::Entry::from_static_fn(functions), &options(dir))
            };
            let (entry, hook) = hooked.unwrap();
            let game = Game::through(entry, hook, &GpuOptions::default());
            FAILURES.store(failures, SeqCst);
            game.compile(NO_CACHE, &[3]);
            assert_eq!(game.counts(), counts);
            game.finish();
            assert_eq!(!not_stored(dir, &[3]).is_empty(), lost);
        }
    });
}
