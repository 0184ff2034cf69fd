//! The symbols that Android's loader looks for. It reads no manifest and does not negotiate, so it
//! asks the library itself which layers and extensions it has.
//!
//! Other systems do not get them, since the Khronos loader exports four of the same names.

use std::ffi::{CStr, c_char};

use ash::vk;
use pipewarm_hook::internal::layer;

/// What the manifest says elsewhere. The loader keeps a layer out of a device's chain unless both
/// enumerations give the same bytes.
fn properties() -> vk::LayerProperties {
    let mut properties = vk::LayerProperties {
        spec_version: vk::make_api_version(0, 1, 4, 309),
        implementation_version: 1,
        ..Default::default()
    };
    for (field, text) in [
        (&mut properties.layer_name, layer::NAME),
        (&mut properties.description, "pipewarm's pipeline cache"),
    ] {
        for (to, byte) in field.iter_mut().zip(text.bytes()) {
            *to = byte as c_char;
        }
    }
    properties
}

/// # Safety
///
/// As for `vkEnumerateInstanceLayerProperties`.
unsafe fn enumerate_layers(count: *mut u32, layers: *mut vk::LayerProperties) -> vk::Result {
    // SAFETY: the caller promises that `count` is valid, and that `layers` is null or has room for that many.
    unsafe {
        if !layers.is_null() {
            if *count == 0 {
                return vk::Result::INCOMPLETE;
            }
            layers.write(properties());
        }
        *count = 1;
    }
    vk::Result::SUCCESS
}

/// This layer has no extensions, and knows of no other layer's.
///
/// # Safety
///
/// `name` is null or a C string, and `count` is valid.
unsafe fn enumerate_extensions(name: *const c_char, count: *mut u32) -> vk::Result {
    // SAFETY: the caller promises both pointers.
    unsafe {
        if name.is_null() || CStr::from_ptr(name).to_bytes() != layer::NAME.as_bytes() {
            return vk::Result::ERROR_LAYER_NOT_PRESENT;
        }
        *count = 0;
    }
    vk::Result::SUCCESS
}

#[unsafe(export_name = "vkEnumerateInstanceLayerProperties")]
unsafe extern "system" fn enumerate_instance_layers(
    count: *mut u32,
    layers: *mut vk::LayerProperties,
) -> vk::Result {
    // SAFETY: the loader's own call.
    unsafe { enumerate_layers(count, layers) }
}

/// The loader passes no physical device.
#[unsafe(export_name = "vkEnumerateDeviceLayerProperties")]
unsafe extern "system" fn enumerate_device_layers(
    _: vk::PhysicalDevice,
    count: *mut u32,
    layers: *mut vk::LayerProperties,
) -> vk::Result {
    // SAFETY: the loader's own call.
    unsafe { enumerate_layers(count, layers) }
}

#[unsafe(export_name = "vkEnumerateInstanceExtensionProperties")]
unsafe extern "system" fn enumerate_instance_extensions(
    name: *const c_char,
    count: *mut u32,
    _: *mut vk::ExtensionProperties,
) -> vk::Result {
    // SAFETY: the loader's own call.
    unsafe { enumerate_extensions(name, count) }
}

/// The loader passes no physical device. A program's own calls come through the chain instead.
#[unsafe(export_name = "vkEnumerateDeviceExtensionProperties")]
unsafe extern "system" fn enumerate_device_extensions(
    _: vk::PhysicalDevice,
    name: *const c_char,
    count: *mut u32,
    _: *mut vk::ExtensionProperties,
) -> vk::Result {
    // SAFETY: the loader's own call.
    unsafe { enumerate_extensions(name, count) }
}

/// The loader tries the layer's name as a prefix before `vk`, and this one cannot clash with its own.
#[unsafe(export_name = "VK_LAYER_PIPEWARM_cacheGetInstanceProcAddr")]
unsafe extern "system" fn get_instance_proc_addr(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader's own call.
    unsafe { crate::get_instance_proc_addr(instance, name) }
}

#[unsafe(export_name = "VK_LAYER_PIPEWARM_cacheGetDeviceProcAddr")]
unsafe extern "system" fn get_device_proc_addr(
    device: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader's own call.
    unsafe { layer::get_device_proc_addr(device, name) }
}
