//! pipewarm's hook as an explicit Vulkan layer, `VK_LAYER_PIPEWARM_cache`. `pipewarm run` turns it
//! on for one program.
//!
//! This crate is the Khronos loader's interface, version 2, and Android's: the work is `pipewarm-hook`'s.
//! Each function asks of its caller what the Vulkan command of that name does.

#![deny(clippy::unwrap_used, clippy::expect_used)]

// `android_loader` gives a Linux build Android's symbols, for `cargo xtask test-cross`.
#[cfg(any(target_os = "android", android_loader))]
mod android;
mod loader;

use std::ffi::{CStr, c_char};
use std::mem::transmute;

use ash::vk;
use pipewarm_hook::internal::layer;

use crate::loader::{DeviceLink, InstanceLink, Negotiation};

const INTERFACE_VERSION: u32 = 2;
const FAILED: vk::Result = vk::Result::ERROR_INITIALIZATION_FAILED;

/// The one symbol that is exported outside Android, so that none can clash with the loader's or the program's.
#[unsafe(export_name = "vkNegotiateLoaderLayerInterfaceVersion")]
unsafe extern "system" fn negotiate(negotiation: *mut Negotiation) -> vk::Result {
    // SAFETY: the loader passes its own structure.
    match unsafe { negotiation.as_mut() } {
        Some(asked)
            if asked.s_type == loader::NEGOTIATION && asked.version >= INTERFACE_VERSION =>
        {
            asked.version = INTERFACE_VERSION;
            asked.get_instance_proc_addr = Some(get_instance_proc_addr);
            asked.get_device_proc_addr = Some(layer::get_device_proc_addr);
            // We have no physical-device command of an extension, so the loader may go past us.
            asked.get_physical_device_proc_addr = None;
            vk::Result::SUCCESS
        }
        _ => FAILED,
    }
}

unsafe extern "system" fn get_instance_proc_addr(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the name is a C string, and the caller gives each function its type back.
    unsafe {
        let name = CStr::from_ptr(name);
        let ours = match name.to_bytes() {
            b"vkGetInstanceProcAddr" => get_instance_proc_addr as *const (),
            b"vkCreateInstance" => create_instance as *const (),
            b"vkCreateDevice" => create_device as *const (),
            b"vkEnumerateDeviceExtensionProperties" => enumerate_device_extensions as *const (),
            _ => return layer::instance_command(instance, name),
        };
        transmute::<*const (), vk::PFN_vkVoidFunction>(ours)
    }
}

unsafe extern "system" fn create_instance(
    info: *const vk::InstanceCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    instance: *mut vk::Instance,
) -> vk::Result {
    let kind = vk::StructureType::LOADER_INSTANCE_CREATE_INFO;
    // SAFETY: the loader's own call, passed on to the next layer.
    unsafe {
        loader::take_link((*info).p_next, kind).map_or(FAILED, |link: InstanceLink| {
            layer::create_instance(link.get_instance_proc_addr, info, allocator, instance)
        })
    }
}

unsafe extern "system" fn create_device(
    gpu: vk::PhysicalDevice,
    info: *const vk::DeviceCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    device: *mut vk::Device,
) -> vk::Result {
    let kind = vk::StructureType::LOADER_DEVICE_CREATE_INFO;
    // SAFETY: the loader's own call, passed on to the next layer's command of the same name.
    unsafe {
        // Replay's calls reach the driver through the loader, even if the program unloads that.
        if let Some(address) = loader::address((*info).p_next) {
            layer::pin_module_at(address);
        }
        loader::take_link((*info).p_next, kind).map_or(FAILED, |link: DeviceLink| {
            let create = |instance| {
                let found = (link.get_instance_proc_addr)(instance, c"vkCreateDevice".as_ptr());
                transmute::<vk::PFN_vkVoidFunction, Option<vk::PFN_vkCreateDevice>>(found)
            };
            layer::create_device_below(create, link.last, gpu, info, allocator, device)
        })
    }
}

/// The loader's rules have a layer answer for itself. This one has no extensions.
unsafe extern "system" fn enumerate_device_extensions(
    gpu: vk::PhysicalDevice,
    name: *const c_char,
    count: *mut u32,
    properties: *mut vk::ExtensionProperties,
) -> vk::Result {
    // SAFETY: the loader's own call.
    unsafe {
        if !name.is_null() && CStr::from_ptr(name).to_bytes() == layer::NAME.as_bytes() {
            *count = 0;
            return vk::Result::SUCCESS;
        }
        layer::enumerate_device_extensions(gpu, name, count, properties)
    }
}
