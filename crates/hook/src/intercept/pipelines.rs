//! The three commands that create pipelines.

use ash::vk;
use pipewarm_recipe::CreateInfo as Object;

use crate::create_info::{Call, CreateInfo, array};
use crate::registry;

/// # Safety
///
/// As for the Vulkan call with these arguments.
unsafe fn create<I: CreateInfo>(
    device: vk::Device,
    call: Call,
    (infos, count): (*const I, u32),
    pipelines: *mut vk::Pipeline,
    object: impl Fn(&I) -> Object<'_>,
) -> vk::Result {
    // SAFETY: the caller's promise.
    unsafe {
        registry::device(device).map_or(vk::Result::ERROR_UNKNOWN, |device| {
            device.create_pipelines(call, array(infos, count as usize), pipelines, object)
        })
    }
}

macro_rules! undeferred {
    ($name:ident($info:ident) as $object:ident) => {
        pub(super) unsafe extern "system" fn $name(
            device: vk::Device,
            cache: vk::PipelineCache,
            count: u32,
            infos: *const vk::$info<'_>,
            allocator: *const vk::AllocationCallbacks<'_>,
            pipelines: *mut vk::Pipeline,
        ) -> vk::Result {
            let call = Call {
                cache,
                allocator: allocator.cast(),
                ..Call::default()
            };
            // SAFETY: the program's own call.
            unsafe {
                create(device, call, (infos, count), pipelines, |info| {
                    Object::$object(info)
                })
            }
        }
    };
}

undeferred!(create_graphics(GraphicsPipelineCreateInfo) as Graphics);
undeferred!(create_compute(ComputePipelineCreateInfo) as Compute);

pub(super) unsafe extern "system" fn create_ray_tracing(
    device: vk::Device,
    deferred: vk::DeferredOperationKHR,
    cache: vk::PipelineCache,
    count: u32,
    infos: *const vk::RayTracingPipelineCreateInfoKHR<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    pipelines: *mut vk::Pipeline,
) -> vk::Result {
    let call = Call {
        cache,
        allocator: allocator.cast(),
        deferred,
    };
    // SAFETY: the program's own call.
    unsafe {
        create(device, call, (infos, count), pipelines, |info| {
            Object::RayTracing(info)
        })
    }
}
