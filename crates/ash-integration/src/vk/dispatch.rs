//! A device's commands one step below us: the loader's, the next layer's or the driver's.

use std::ffi::{CStr, c_void};
use std::{mem, ptr};

use ash::vk;

/// Gives a command its real type.
///
/// # Safety
///
/// `F` is the type of the command that was looked up.
pub unsafe fn typed<F>(command: vk::PFN_vkVoidFunction) -> Option<F> {
    // SAFETY: the caller promises that `F` is the command's type, and function pointers have one size.
    command.map(|command| unsafe { mem::transmute_copy(&command) })
}

/// The loader's table for a dispatchable handle. An instance shares it with its physical devices,
/// and a device with its queues.
///
/// # Safety
///
/// `handle` is a live dispatchable handle.
pub unsafe fn dispatch_key(handle: impl vk::Handle) -> usize {
    // SAFETY: every dispatchable object starts with one pointer that is kept for the loader.
    unsafe { *(handle.as_raw() as usize as *const usize) }
}

/// Each command that is not in `ash::Device` is `None` where the device lacks it.
#[derive(Clone)]
#[allow(missing_docs, reason = "each field is the Vulkan command of its name")]
pub struct DeviceDispatch {
    pub device: ash::Device,
    get_device_proc_addr: vk::PFN_vkGetDeviceProcAddr,
    pub create_render_pass2: Option<vk::PFN_vkCreateRenderPass2>,
    pub create_conversion: Option<vk::PFN_vkCreateSamplerYcbcrConversion>,
    pub destroy_conversion: Option<vk::PFN_vkDestroySamplerYcbcrConversion>,
    pub create_ray_tracing_pipelines: Option<vk::PFN_vkCreateRayTracingPipelinesKHR>,
    pub get_module_identifier: Option<vk::PFN_vkGetShaderModuleIdentifierEXT>,
    pub get_create_info_identifier: Option<vk::PFN_vkGetShaderModuleCreateInfoIdentifierEXT>,
    pub create_shaders: Option<vk::PFN_vkCreateShadersEXT>,
    pub destroy_shader: Option<vk::PFN_vkDestroyShaderEXT>,
    pub queue_present: Option<vk::PFN_vkQueuePresentKHR>,
    pub set_object_name: Option<vk::PFN_vkSetDebugUtilsObjectNameEXT>,
    pub set_marker_name: Option<vk::PFN_vkDebugMarkerSetObjectNameEXT>,
}

impl DeviceDispatch {
    /// `of_instance` looks up the commands of instance extensions, which older loaders give only
    /// that way.
    ///
    /// # Safety
    ///
    /// `get_device_proc_addr` serves `device`, which outlives every use of the result.
    pub unsafe fn load(
        device: vk::Device,
        get_device_proc_addr: vk::PFN_vkGetDeviceProcAddr,
        of_instance: impl Fn(&CStr) -> vk::PFN_vkVoidFunction,
    ) -> Self {
        // SAFETY: `get_device_proc_addr` serves `device`, and each field has its command's type.
        unsafe {
            let find = |name: &CStr| get_device_proc_addr(device, name.as_ptr());
            let address = |name: &CStr| find(name).map_or(ptr::null(), |at| at as *const c_void);
            let set_name = c"vkSetDebugUtilsObjectNameEXT";
            Self {
                device: ash::Device::load_with(address, device),
                get_device_proc_addr,
                create_render_pass2: typed(
                    find(c"vkCreateRenderPass2KHR").or_else(|| find(c"vkCreateRenderPass2")),
                ),
                create_conversion: typed(
                    find(c"vkCreateSamplerYcbcrConversionKHR")
                        .or_else(|| find(c"vkCreateSamplerYcbcrConversion")),
                ),
                destroy_conversion: typed(
                    find(c"vkDestroySamplerYcbcrConversionKHR")
                        .or_else(|| find(c"vkDestroySamplerYcbcrConversion")),
                ),
                create_ray_tracing_pipelines: typed(find(c"vkCreateRayTracingPipelinesKHR")),
                get_module_identifier: typed(find(c"vkGetShaderModuleIdentifierEXT")),
                get_create_info_identifier: typed(find(
                    c"vkGetShaderModuleCreateInfoIdentifierEXT",
                )),
                create_shaders: typed(find(c"vkCreateShadersEXT")),
                destroy_shader: typed(find(c"vkDestroyShaderEXT")),
                queue_present: typed(find(c"vkQueuePresentKHR")),
                set_object_name: typed(of_instance(set_name).or_else(|| find(set_name))),
                set_marker_name: typed(find(c"vkDebugMarkerSetObjectNameEXT")),
            }
        }
    }

    /// The command of this name.
    pub fn command(&self, name: &CStr) -> vk::PFN_vkVoidFunction {
        // SAFETY: the device is alive, as `load` was promised.
        unsafe { (self.get_device_proc_addr)(self.device.handle(), name.as_ptr()) }
    }
}
