//! The creation and destruction of what pipelines are made from, and of the program's own caches.

use std::convert::identity;

use ash::vk::{self, Handle};
use pipewarm_ash::internal::chain::array;
use pipewarm_recipe::CreateInfo as Object;

use crate::registry;

const UNKNOWN_DEVICE: vk::Result = vk::Result::ERROR_UNKNOWN;

macro_rules! creations {
    ($($name:ident($info:ident) -> $handle:ident as $note:ident($wrap:path), by |$next:ident| $create:expr;)*) => {$(
        pub(super) unsafe extern "system" fn $name(
            device: vk::Device,
            info: *const vk::$info<'_>,
            allocator: *const vk::AllocationCallbacks<'_>,
            handle: *mut vk::$handle,
        ) -> vk::Result {
            // SAFETY: Vulkan requires the program's arguments to be valid. On success the handle is written.
            unsafe {
                let Some(ours) = registry::device(device) else {
                    return UNKNOWN_DEVICE;
                };
                let $next = &ours.next;
                let Some(create) = $create else {
                    return vk::Result::ERROR_EXTENSION_NOT_PRESENT;
                };
                let result = create(device, info, allocator, handle);
                if result == vk::Result::SUCCESS {
                    ours.$note(*handle, $wrap(&*info));
                }
                result
            }
        }
    )*};
}

creations! {
    create_sampler(SamplerCreateInfo) -> Sampler as created(Object::Sampler),
        by |next| Some(next.device.fp_v1_0().create_sampler);
    create_conversion(SamplerYcbcrConversionCreateInfo) -> SamplerYcbcrConversion as created(Object::Conversion),
        by |next| next.create_conversion;
    create_set_layout(DescriptorSetLayoutCreateInfo) -> DescriptorSetLayout as created(Object::SetLayout),
        by |next| Some(next.device.fp_v1_0().create_descriptor_set_layout);
    create_pipeline_layout(PipelineLayoutCreateInfo) -> PipelineLayout as created(Object::PipelineLayout),
        by |next| Some(next.device.fp_v1_0().create_pipeline_layout);
    create_render_pass(RenderPassCreateInfo) -> RenderPass as created(Object::RenderPass),
        by |next| Some(next.device.fp_v1_0().create_render_pass);
    create_render_pass2(RenderPassCreateInfo2) -> RenderPass as created(Object::RenderPass2),
        by |next| next.create_render_pass2;
    create_shader_module(ShaderModuleCreateInfo) -> ShaderModule as created(Object::Module),
        by |next| Some(next.device.fp_v1_0().create_shader_module);
    create_pipeline_cache(PipelineCacheCreateInfo) -> PipelineCache as created_cache(identity),
        by |next| Some(next.device.fp_v1_0().create_pipeline_cache);
}

macro_rules! destructions {
    ($($name:ident($handle:ident) by $destroy:ident;)*) => {$(
        pub(super) unsafe extern "system" fn $name(
            device: vk::Device,
            handle: vk::$handle,
            allocator: *const vk::AllocationCallbacks<'_>,
        ) {
            // SAFETY: Vulkan requires the program's arguments to be valid.
            unsafe {
                if let Some(ours) = registry::device(device) {
                    // The handle is forgotten first, since another thread may get it once it is free.
                    ours.destroyed(vk::$handle::TYPE, handle.as_raw());
                    (ours.next.device.fp_v1_0().$destroy)(device, handle, allocator);
                }
            }
        }
    )*};
}

destructions! {
    destroy_sampler(Sampler) by destroy_sampler;
    destroy_set_layout(DescriptorSetLayout) by destroy_descriptor_set_layout;
    destroy_pipeline_layout(PipelineLayout) by destroy_pipeline_layout;
    destroy_render_pass(RenderPass) by destroy_render_pass;
    destroy_shader_module(ShaderModule) by destroy_shader_module;
    destroy_pipeline(Pipeline) by destroy_pipeline;
    destroy_pipeline_cache(PipelineCache) by destroy_pipeline_cache;
}

pub(super) unsafe extern "system" fn destroy_conversion(
    device: vk::Device,
    handle: vk::SamplerYcbcrConversion,
    allocator: *const vk::AllocationCallbacks<'_>,
) {
    // SAFETY: Vulkan requires the program's arguments to be valid.
    unsafe {
        if let Some(ours) = registry::device(device) {
            ours.destroyed(vk::SamplerYcbcrConversion::TYPE, handle.as_raw());
            if let Some(destroy) = ours.next.destroy_conversion {
                destroy(device, handle, allocator);
            }
        }
    }
}

pub(super) unsafe extern "system" fn merge_pipeline_caches(
    device: vk::Device,
    into: vk::PipelineCache,
    count: u32,
    sources: *const vk::PipelineCache,
) -> vk::Result {
    // SAFETY: Vulkan requires the program's arguments to be valid, `count` sources included.
    unsafe {
        let Some(ours) = registry::device(device) else {
            return UNKNOWN_DEVICE;
        };
        ours.merging(into, array(sources, count as usize));
        (ours.next.device.fp_v1_0().merge_pipeline_caches)(device, into, count, sources)
    }
}
