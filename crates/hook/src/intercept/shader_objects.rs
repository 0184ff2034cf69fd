//! The commands that create and destroy shader objects.

use ash::vk::{self, Handle};
use pipewarm_ash::internal::chain::array;

use crate::registry;

pub(super) unsafe extern "system" fn create(
    device: vk::Device,
    count: u32,
    infos: *const vk::ShaderCreateInfoEXT<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    shaders: *mut vk::ShaderEXT,
) -> vk::Result {
    // SAFETY: Vulkan requires the program's arguments to be valid, `count` create infos included.
    unsafe {
        registry::device(device).map_or(vk::Result::ERROR_UNKNOWN, |ours| {
            ours.create_shaders(array(infos, count), allocator.as_ref(), shaders)
        })
    }
}

pub(super) unsafe extern "system" fn destroy(
    device: vk::Device,
    shader: vk::ShaderEXT,
    allocator: *const vk::AllocationCallbacks<'_>,
) {
    // SAFETY: Vulkan requires the program's arguments to be valid.
    unsafe {
        if let Some(ours) = registry::device(device)
            && let Some(destroy) = ours.next.destroy_shader
        {
            // The handle is forgotten first, since another thread may get it once it is free.
            let _binaries = ours.forget_shader(shader.as_raw());
            destroy(device, shader, allocator);
        }
    }
}
