//! The three commands that create pipelines.

use ash::vk;
use pipewarm_ash::internal::{CreateArgs, CreateInfo, chain::array};
use pipewarm_recipe::CreateInfo as Object;

use crate::registry;

/// # Safety
///
/// As for the Vulkan call with these arguments.
unsafe fn create<I: CreateInfo>(
    device: vk::Device,
    call: CreateArgs<'_>,
    (infos, count): (*const I, u32),
    pipelines: *mut vk::Pipeline,
    object: impl Fn(&I) -> Object<'_>,
) -> vk::Result {
    // SAFETY: the caller promises a live device, and `count` valid create infos.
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
            let call = CreateArgs {
                cache,
                // SAFETY: the program passes null or valid allocation callbacks.
                allocator: unsafe { allocator.as_ref() },
                ..CreateArgs::default()
            };
            // SAFETY: Vulkan requires the program's arguments to be valid.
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
    let call = CreateArgs {
        cache,
        // SAFETY: the program passes null or valid allocation callbacks.
        allocator: unsafe { allocator.as_ref() },
        deferred,
    };
    // SAFETY: Vulkan requires the program's arguments to be valid.
    unsafe {
        create(device, call, (infos, count), pipelines, |info| {
            Object::RayTracing(info)
        })
    }
}
