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
        // SAFETY: the caller's promise, and the name is a C string.
        None => unsafe { instance.get_device_proc_addr(device.handle(), name.as_ptr()) }
            .map_or(std::ptr::null(), |real| real as *const c_void),
    };
    // SAFETY: each name gives its real function, or a wrapper like it.
    unsafe { ash::Device::load_with(load, device.handle()) }
}
