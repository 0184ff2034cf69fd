//! A real device with some of its functions replaced, to watch a driver or make it misbehave.

use std::ffi::{CStr, c_void};

/// `device`, calling each of `wrappers` in place of the function that it names.
///
/// # Safety
///
/// `device` is alive and `instance`'s. Each wrapper has the signature of the function that it replaces.
pub unsafe fn device(
    instance: &ash::Instance,
    device: &ash::Device,
    wrappers: &[(&CStr, *const c_void)],
) -> ash::Device {
    let load = |name: &CStr| match wrappers.iter().find(|(wrapped, _)| *wrapped == name) {
        Some((_, wrapper)) => *wrapper,
        // SAFETY: the caller promises that `device` is alive and is `instance`'s.
        None => unsafe { instance.get_device_proc_addr(device.handle(), name.as_ptr()) }
            .map_or(std::ptr::null(), |real| real as *const c_void),
    };
    // SAFETY: `load` gives the driver's own function, or a wrapper that the caller promises has the
    // same signature.
    unsafe { ash::Device::load_with(load, device.handle()) }
}
