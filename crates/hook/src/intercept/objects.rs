//! The creation and destruction of what pipelines are made from, and of the program's own caches.

use ash::vk::{self, Handle};

use crate::create_info::array;
use crate::device::Object;
use crate::registry;

const UNKNOWN_DEVICE: vk::Result = vk::Result::ERROR_UNKNOWN;

macro_rules! creations {
    ($($name:ident($info:ident) -> $handle:ident as $object:ident, by |$next:ident| $create:expr;)*) => {$(
        pub(super) unsafe extern "system" fn $name(
            device: vk::Device,
            info: *const vk::$info<'_>,
            allocator: *const vk::AllocationCallbacks<'_>,
            handle: *mut vk::$handle,
        ) -> vk::Result {
            // SAFETY: the program's own call, and on success the handle has been written.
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
                    ours.created((*handle).as_raw(), Object::$object(&*info));
                }
                result
            }
        }
    )*};
}

creations! {
    create_sampler(SamplerCreateInfo) -> Sampler as Sampler,
        by |next| Some(next.device.fp_v1_0().create_sampler);
    create_set_layout(DescriptorSetLayoutCreateInfo) -> DescriptorSetLayout as SetLayout,
        by |next| Some(next.device.fp_v1_0().create_descriptor_set_layout);
    create_pipeline_layout(PipelineLayoutCreateInfo) -> PipelineLayout as PipelineLayout,
        by |next| Some(next.device.fp_v1_0().create_pipeline_layout);
    create_render_pass(RenderPassCreateInfo) -> RenderPass as RenderPass,
        by |next| Some(next.device.fp_v1_0().create_render_pass);
    create_render_pass2(RenderPassCreateInfo2) -> RenderPass as RenderPass2,
        by |next| next.create_render_pass2;
    create_shader_module(ShaderModuleCreateInfo) -> ShaderModule as Module,
        by |next| Some(next.device.fp_v1_0().create_shader_module);
    create_pipeline_cache(PipelineCacheCreateInfo) -> PipelineCache as Cache,
        by |next| Some(next.device.fp_v1_0().create_pipeline_cache);
}

macro_rules! destructions {
    ($($name:ident($handle:ident) by $destroy:ident;)*) => {$(
        pub(super) unsafe extern "system" fn $name(
            device: vk::Device,
            handle: vk::$handle,
            allocator: *const vk::AllocationCallbacks<'_>,
        ) {
            // SAFETY: the program's own call.
            unsafe {
                if let Some(ours) = registry::device(device) {
                    // First, since another thread may be given the handle as soon as it is free.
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

pub(super) unsafe extern "system" fn merge_pipeline_caches(
    device: vk::Device,
    into: vk::PipelineCache,
    count: u32,
    sources: *const vk::PipelineCache,
) -> vk::Result {
    // SAFETY: the program's own call.
    unsafe {
        let Some(ours) = registry::device(device) else {
            return UNKNOWN_DEVICE;
        };
        ours.merging(into, array(sources, count as usize));
        (ours.next.device.fp_v1_0().merge_pipeline_caches)(device, into, count, sources)
    }
}
