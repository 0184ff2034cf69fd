//! `cargo xtask probe-gpu`: succeeds if Vulkan offers a device that is not a CPU.

use anyhow::{Result, ensure};
use ash::{khr, vk};

pub fn run() -> Result<()> {
    // SAFETY: the system's Vulkan loader is trusted to be one, and `entry` outlives the instance.
    let entry = unsafe { ash::Entry::load() }?;
    // SAFETY: `entry` is loaded, and with no layer name Vulkan asks nothing more.
    let offered = unsafe { entry.enumerate_instance_extension_properties(None) }?;

    // The loader hides MoltenVK from an instance that does not ask for it.
    let portability = khr::portability_enumeration::NAME;
    let extensions = [portability.as_ptr()];
    let mut info = vk::InstanceCreateInfo::default();
    if offered
        .iter()
        .any(|extension| extension.extension_name_as_c_str() == Ok(portability))
    {
        info = info
            .flags(vk::InstanceCreateFlags::ENUMERATE_PORTABILITY_KHR)
            .enabled_extension_names(&extensions);
    }

    // SAFETY: `info` is valid, the devices are the instance's own, and nothing is used after it is destroyed.
    let found = unsafe {
        let instance = entry.create_instance(&info, None)?;
        let devices = instance.enumerate_physical_devices().unwrap_or_default();
        let found = devices.into_iter().any(|device| {
            instance.get_physical_device_properties(device).device_type
                != vk::PhysicalDeviceType::CPU
        });
        instance.destroy_instance(None);
        found
    };
    ensure!(found, "Vulkan offers no GPU");
    Ok(())
}
