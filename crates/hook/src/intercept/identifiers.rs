//! The two calls that give a program a shader module identifier.

use ash::vk;

use crate::registry;

pub(super) unsafe extern "system" fn get_of_module(
    device: vk::Device,
    module: vk::ShaderModule,
    identifier: *mut vk::ShaderModuleIdentifierEXT<'_>,
) {
    // SAFETY: Vulkan requires the program's arguments to be valid, and the driver writes the identifier.
    unsafe {
        if let Some(ours) = registry::device(device)
            && let Some(get) = ours.next.get_module_identifier
        {
            get(device, module, identifier);
            ours.identified_module(&*identifier, module);
        }
    }
}

pub(super) unsafe extern "system" fn get_of_create_info(
    device: vk::Device,
    info: *const vk::ShaderModuleCreateInfo<'_>,
    identifier: *mut vk::ShaderModuleIdentifierEXT<'_>,
) {
    // SAFETY: Vulkan requires the program's arguments to be valid, and the driver writes the identifier.
    unsafe {
        if let Some(ours) = registry::device(device)
            && let Some(get) = ours.next.get_create_info_identifier
        {
            get(device, info, identifier);
            ours.identified_code(&*identifier, &*info);
        }
    }
}
