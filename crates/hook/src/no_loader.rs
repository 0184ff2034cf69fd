//! A driver that the program calls with no loader, as it may MoltenVK or SwiftShader.
//!
//! Only a loader gives each instance and device a dispatch key of its own. Without one, a physical
//! device or a queue is matched to its parent by its handle.

use std::slice;

use ash::vk;
use pipewarm_ash::internal::dispatch_key;

/// `ICD_LOADER_MAGIC`, which a driver puts where the loader would put the key.
const LOADER_MAGIC: u32 = 0x01CD_C0DE;

/// An instance's physical devices, or none if it has a loader.
///
/// # Safety
///
/// `instance` is alive.
pub(crate) unsafe fn physical_devices(instance: &ash::Instance) -> Vec<vk::PhysicalDevice> {
    // SAFETY: the caller promises that `instance` is alive.
    unsafe {
        if dispatch_key(instance.handle()) as u32 != LOADER_MAGIC {
            return Vec::new();
        }
        instance.enumerate_physical_devices().unwrap_or_default()
    }
}

/// A device's queues, or none if it has a loader.
///
/// # Safety
///
/// `device` is alive, and was created from `info`.
pub(crate) unsafe fn queues(
    device: &ash::Device,
    info: &vk::DeviceCreateInfo<'_>,
) -> Vec<vk::Queue> {
    let mut queues = Vec::new();
    // SAFETY: the caller promises that `device` is alive, and it has the queues that `info` asked for.
    unsafe {
        let count = info.queue_create_info_count as usize;
        if dispatch_key(device.handle()) as u32 != LOADER_MAGIC || count == 0 {
            return queues;
        }
        for family in slice::from_raw_parts(info.p_queue_create_infos, count) {
            for index in 0..family.queue_count {
                let wanted = vk::DeviceQueueInfo2::default()
                    .flags(family.flags)
                    .queue_family_index(family.queue_family_index)
                    .queue_index(index);
                // Vulkan 1.0 has only the first command, and no flags.
                queues.push(if family.flags.is_empty() {
                    device.get_device_queue(family.queue_family_index, index)
                } else {
                    device.get_device_queue2(&wanted)
                });
            }
        }
    }
    queues
}
