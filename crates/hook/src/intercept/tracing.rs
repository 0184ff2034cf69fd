//! Frames and debug names. These commands are replaced only for `pipewarm run --report`.

use std::ffi::{CStr, c_char};
use std::time::Duration;

use ash::vk;

use crate::registry;
use crate::trace::EventKind;

const MISSING: vk::Result = vk::Result::ERROR_EXTENSION_NOT_PRESENT;

pub(super) unsafe extern "system" fn queue_present(
    queue: vk::Queue,
    info: *const vk::PresentInfoKHR<'_>,
) -> vk::Result {
    // SAFETY: Vulkan requires the program's arguments to be valid.
    unsafe {
        let Some(device) = registry::device_of(queue) else {
            return vk::Result::ERROR_DEVICE_LOST;
        };
        device.trace(Duration::ZERO, || EventKind::Frame);
        (device.next.queue_present).map_or(MISSING, |present| present(queue, info))
    }
}

/// # Safety
///
/// `name` is null, which takes a name away, or a C string.
unsafe fn named(handle: u64, name: *const c_char) -> EventKind {
    // SAFETY: the caller promises null or a C string.
    let name = unsafe { name.as_ref().map(|name| CStr::from_ptr(name)) };
    let name = name.unwrap_or_default().to_string_lossy().into_owned();
    EventKind::Name { handle, name }
}

macro_rules! naming {
    ($command:ident($info:ident), $handle:ident, $counted:pat) => {
        pub(super) unsafe extern "system" fn $command(
            device: vk::Device,
            info: *const vk::$info<'_>,
        ) -> vk::Result {
            // SAFETY: Vulkan requires the program's arguments to be valid.
            unsafe {
                let (Some(ours), Some(info)) = (registry::device(device), info.as_ref()) else {
                    return vk::Result::ERROR_UNKNOWN;
                };
                if matches!(info.object_type, $counted) {
                    ours.trace(Duration::ZERO, || named(info.$handle, info.p_object_name));
                }
                (ours.next.$command).map_or(MISSING, |set| set(device, info))
            }
        }
    };
}

naming!(
    set_object_name(DebugUtilsObjectNameInfoEXT),
    object_handle,
    vk::ObjectType::PIPELINE | vk::ObjectType::SHADER_EXT
);
naming!(
    set_marker_name(DebugMarkerObjectNameInfoEXT),
    object,
    vk::DebugReportObjectTypeEXT::PIPELINE
);
