//! The creation and destruction of instances and devices.

use std::ffi::{CStr, c_char};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use ash::vk::{self, Handle};
use pipewarm_ash::internal::typed;

use crate::context::Context;
use crate::device::Device;
use crate::instance::Instance;

use crate::catch_panic::catch_panic;
use crate::trace::EventKind;
use crate::{app_name, no_loader, process, registry};

const FAILED: vk::Result = vk::Result::ERROR_INITIALIZATION_FAILED;

/// Asking for the extensions of a layer by this name tells any pipewarm further down to stand aside.
/// It is a valid call that every loader passes down its chain, and all others answer "no such layer".
const STAND_ASIDE: &CStr = c"VK_LAYER_PIPEWARM_stand_aside";

/// # Safety
///
/// As for `vkCreateInstance`, which `next` gives.
pub(crate) unsafe fn create_instance(
    context: &Arc<Context>,
    next: vk::PFN_vkGetInstanceProcAddr,
    info: *const vk::InstanceCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    handle: *mut vk::Instance,
) -> vk::Result {
    // SAFETY: the caller promises valid arguments, and on success `handle` has been written.
    unsafe {
        let create = next(vk::Instance::null(), c"vkCreateInstance".as_ptr());
        let Some(create) = typed::<vk::PFN_vkCreateInstance>(create) else {
            return FAILED;
        };
        let result = create(info, allocator, handle);
        if result == vk::Result::SUCCESS {
            register_instance(context, next, *handle, &*info, !allocator.is_null());
        }
        result
    }
}

/// # Safety
///
/// `handle` was created from `info` through `next`, and lives until [`unregister_instance`].
pub(crate) unsafe fn register_instance(
    context: &Arc<Context>,
    next: vk::PFN_vkGetInstanceProcAddr,
    handle: vk::Instance,
    info: &vk::InstanceCreateInfo<'_>,
    has_callbacks: bool,
) -> Arc<Instance> {
    // SAFETY: the caller promises where `handle` came from, and that it outlives its registration.
    let instance = unsafe { Instance::new(Arc::clone(context), next, handle, info, has_callbacks) };
    let instance = Arc::new(instance);
    registry::lock().instances.push(Arc::clone(&instance));
    context.trace(Duration::ZERO, || {
        EventKind::Loaded(app_name::this_program())
    });
    instance
}

/// Returns whether the instance may be destroyed, which it may not while a thread of ours hangs in it.
pub(crate) fn unregister_instance(instance: &Arc<Instance>) -> bool {
    // Vulkan forbids leaving a device behind, but our threads must not call a driver that has gone.
    for device in registry::devices() {
        if Arc::ptr_eq(&device.instance, instance) {
            close(&device);
        }
    }
    let others = |each: &Arc<Instance>| !Arc::ptr_eq(each, instance);
    registry::lock().instances.retain(others);
    !instance.has_hung_thread.load(Relaxed)
}

pub(super) unsafe extern "system" fn destroy_instance(
    handle: vk::Instance,
    allocator: *const vk::AllocationCallbacks<'_>,
) {
    let Some(instance) = registry::instance(handle) else {
        return;
    };
    if !unregister_instance(&instance) {
        return;
    }
    // SAFETY: Vulkan requires the program's arguments to be valid, and our threads have left the driver.
    unsafe { (instance.next.fp_v1_0().destroy_instance)(handle, allocator) }
}

/// `vkEnumerateDeviceExtensionProperties`
///
/// # Safety
///
/// As for the Vulkan call.
pub unsafe extern "system" fn enumerate_device_extensions(
    gpu: vk::PhysicalDevice,
    layer: *const c_char,
    count: *mut u32,
    properties: *mut vk::ExtensionProperties,
) -> vk::Result {
    // SAFETY: the caller promises a live `gpu`, and a null or C string `layer`.
    unsafe {
        let Some(instance) = registry::instance_of(gpu) else {
            return FAILED;
        };
        if !layer.is_null() && CStr::from_ptr(layer) == STAND_ASIDE {
            instance.stands_aside.store(true, Relaxed);
        }
        let next = instance.next.fp_v1_0();
        (next.enumerate_device_extension_properties)(gpu, layer, count, properties)
    }
}

pub(super) unsafe extern "system" fn create_device(
    gpu: vk::PhysicalDevice,
    info: *const vk::DeviceCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    handle: *mut vk::Device,
) -> vk::Result {
    // SAFETY: Vulkan requires the program's arguments to be valid. The query only asks for a count.
    unsafe {
        let Some(instance) = registry::instance_of(gpu) else {
            return FAILED;
        };
        let next = instance.next.fp_v1_0();
        let (layer, mut count) = (STAND_ASIDE.as_ptr(), 0);
        let _ =
            (next.enumerate_device_extension_properties)(gpu, layer, &mut count, ptr::null_mut());
        let create = |_| Some(next.create_device);
        create_device_below(
            create,
            next.get_device_proc_addr,
            gpu,
            info,
            allocator,
            handle,
        )
    }
}

/// `vkCreateDevice`, by the function that `create` finds for `gpu`'s instance.
///
/// # Safety
///
/// As for the Vulkan call. `lookup` serves the device that results.
pub unsafe fn create_device_below(
    create: impl FnOnce(vk::Instance) -> Option<vk::PFN_vkCreateDevice>,
    lookup: vk::PFN_vkGetDeviceProcAddr,
    gpu: vk::PhysicalDevice,
    info: *const vk::DeviceCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    handle: *mut vk::Device,
) -> vk::Result {
    // SAFETY: the caller promises valid arguments, and on success `handle` has been written.
    unsafe {
        let Some(instance) = registry::instance_of(gpu) else {
            return FAILED;
        };
        let Some(create) = create(instance.next.handle()) else {
            return FAILED;
        };
        let result = create(gpu, info, allocator, handle);
        if result == vk::Result::SUCCESS {
            let has_callbacks = instance.has_callbacks || !allocator.is_null();
            let stands_aside = instance.stands_aside.load(Relaxed);
            let mut device = Device::idle(instance, *handle, lookup);
            device.queues = no_loader::queues(&device.next.device, &*info);
            if !stands_aside {
                catch_panic(|| {
                    device.open(gpu, &*info, has_callbacks, process::renew_exit_handler)
                });
            }
            registry::lock().devices.push(Arc::new(device));
            if !stands_aside {
                process::install_handlers();
            }
        }
        result
    }
}

pub(super) unsafe extern "system" fn destroy_device(
    handle: vk::Device,
    allocator: *const vk::AllocationCallbacks<'_>,
) {
    if handle.is_null() {
        return;
    }
    // SAFETY: Vulkan requires the program's arguments to be valid, and our threads have left the driver.
    unsafe {
        if let Some(device) = registry::device(handle)
            && close(&device)
        {
            (device.next.device.fp_v1_0().destroy_device)(handle, allocator);
        }
    }
}

/// Returns whether the device may be destroyed. One in which a thread of ours has hung is leaked
/// with its instance, since that thread would crash if the driver were unloaded beneath it.
fn close(device: &Arc<Device>) -> bool {
    // The device leaves the registry last, so that an exit on another thread waits for its save.
    let is_idle = catch_panic(|| device.close()) != Some(false);
    device.instance.has_hung_thread.fetch_or(!is_idle, Relaxed);
    let others = |each: &Arc<Device>| !Arc::ptr_eq(each, device);
    registry::lock().devices.retain(others);
    is_idle
}
