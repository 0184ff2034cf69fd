//! The commands that we replace, by name. Every other command gets the next one's own pointer.
//!
//! Each replacement asks of its caller what the Vulkan command does.

mod identifiers;
pub(crate) mod lifetime;
mod objects;
mod pipelines;
mod shader_objects;
mod tracing;

use std::ffi::{CStr, c_char};
use std::mem;

use ash::vk;

use crate::registry;

/// # Safety
///
/// `function` is an `extern "system"` function.
pub(crate) unsafe fn erased(function: *const ()) -> vk::PFN_vkVoidFunction {
    // SAFETY: the caller promises the calling convention, and the program restores the type.
    unsafe { mem::transmute::<*const (), vk::PFN_vkVoidFunction>(function) }
}

/// Our function for `$name`, checked against the type that ash gives the command.
macro_rules! commands {
    ($name:expr; $($command:pat, $type:ident => $function:path;)*) => {
        match $name {
            $($command => {
                let function: vk::$type = $function;
                // SAFETY: every command's type is `extern "system"`.
                unsafe { erased(function as *const ()) }
            })*
            _ => None,
        }
    };
}

/// What we replace among the commands that `vkGetInstanceProcAddr` gives.
pub(crate) fn of_instance(instance: vk::Instance, name: &[u8]) -> vk::PFN_vkVoidFunction {
    let instance = registry::instance(instance)?;
    commands! { name;
        b"vkDestroyInstance", PFN_vkDestroyInstance => lifetime::destroy_instance;
        b"vkCreateDevice", PFN_vkCreateDevice => lifetime::create_device;
        b"vkEnumerateDeviceExtensionProperties", PFN_vkEnumerateDeviceExtensionProperties
            => lifetime::enumerate_device_extensions;
    }
    .or_else(|| of_every_device(name))
    .or_else(|| of_caching_device(name, instance.context.traces_in_detail()))
}

fn of_every_device(name: &[u8]) -> vk::PFN_vkVoidFunction {
    commands! { name;
        b"vkGetDeviceProcAddr", PFN_vkGetDeviceProcAddr => get_device_proc_addr;
        b"vkDestroyDevice", PFN_vkDestroyDevice => lifetime::destroy_device;
    }
}

fn of_caching_device(name: &[u8], traces_in_detail: bool) -> vk::PFN_vkVoidFunction {
    let for_reports = commands! { name;
        b"vkQueuePresentKHR", PFN_vkQueuePresentKHR => tracing::queue_present;
        b"vkSetDebugUtilsObjectNameEXT", PFN_vkSetDebugUtilsObjectNameEXT => tracing::set_object_name;
        b"vkDebugMarkerSetObjectNameEXT", PFN_vkDebugMarkerSetObjectNameEXT => tracing::set_marker_name;
    };
    commands! { name;
        b"vkCreateGraphicsPipelines", PFN_vkCreateGraphicsPipelines => pipelines::create_graphics;
        b"vkCreateComputePipelines", PFN_vkCreateComputePipelines => pipelines::create_compute;
        b"vkCreateRayTracingPipelinesKHR", PFN_vkCreateRayTracingPipelinesKHR => pipelines::create_ray_tracing;
        b"vkDestroyPipeline", PFN_vkDestroyPipeline => objects::destroy_pipeline;
        b"vkCreateShadersEXT", PFN_vkCreateShadersEXT => shader_objects::create;
        b"vkDestroyShaderEXT", PFN_vkDestroyShaderEXT => shader_objects::destroy;
        b"vkCreatePipelineCache", PFN_vkCreatePipelineCache => objects::create_pipeline_cache;
        b"vkMergePipelineCaches", PFN_vkMergePipelineCaches => objects::merge_pipeline_caches;
        b"vkDestroyPipelineCache", PFN_vkDestroyPipelineCache => objects::destroy_pipeline_cache;
        b"vkCreateShaderModule", PFN_vkCreateShaderModule => objects::create_shader_module;
        b"vkDestroyShaderModule", PFN_vkDestroyShaderModule => objects::destroy_shader_module;
        b"vkGetShaderModuleIdentifierEXT", PFN_vkGetShaderModuleIdentifierEXT => identifiers::get_of_module;
        b"vkGetShaderModuleCreateInfoIdentifierEXT", PFN_vkGetShaderModuleCreateInfoIdentifierEXT
            => identifiers::get_of_create_info;
        b"vkCreateSampler", PFN_vkCreateSampler => objects::create_sampler;
        b"vkDestroySampler", PFN_vkDestroySampler => objects::destroy_sampler;
        b"vkCreateSamplerYcbcrConversion" | b"vkCreateSamplerYcbcrConversionKHR", PFN_vkCreateSamplerYcbcrConversion
            => objects::create_conversion;
        b"vkDestroySamplerYcbcrConversion" | b"vkDestroySamplerYcbcrConversionKHR", PFN_vkDestroySamplerYcbcrConversion
            => objects::destroy_conversion;
        b"vkCreateDescriptorSetLayout", PFN_vkCreateDescriptorSetLayout => objects::create_set_layout;
        b"vkDestroyDescriptorSetLayout", PFN_vkDestroyDescriptorSetLayout => objects::destroy_set_layout;
        b"vkCreatePipelineLayout", PFN_vkCreatePipelineLayout => objects::create_pipeline_layout;
        b"vkDestroyPipelineLayout", PFN_vkDestroyPipelineLayout => objects::destroy_pipeline_layout;
        b"vkCreateRenderPass", PFN_vkCreateRenderPass => objects::create_render_pass;
        b"vkCreateRenderPass2" | b"vkCreateRenderPass2KHR", PFN_vkCreateRenderPass2 => objects::create_render_pass2;
        b"vkDestroyRenderPass", PFN_vkDestroyRenderPass => objects::destroy_render_pass;
    }
    .or(for_reports.filter(|_| traces_in_detail))
}

/// `vkGetDeviceProcAddr`
///
/// # Safety
///
/// As for the Vulkan call.
pub unsafe extern "system" fn get_device_proc_addr(
    device: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: Vulkan requires a live device and a C string.
    let (device, name) = unsafe { (registry::device(device)?, CStr::from_ptr(name)) };
    // A command that the device lacks stays null.
    let next = device.next.command(name)?;
    let detail = device.instance.context.traces_in_detail();
    of_every_device(name.to_bytes())
        .or_else(|| of_caching_device(name.to_bytes(), detail).filter(|_| device.is_caching()))
        .or(Some(next))
}
