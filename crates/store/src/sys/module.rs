//! Keeps the library's code in memory once it has been used.
//!
//! Code of ours can run after the last object is closed: Rust's standard library leaves a destructor on
//! every thread that has waited in it, and a thread of ours may still be ending. A linker flag would
//! not do, since the static library can be part of an engine's own plug-in.

use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Makes `dlclose` and `FreeLibrary` leave in place the module that holds this code.
pub fn pin_module() {
    // A `Once` could deadlock: a thread waiting here might hold the loader's lock, which `pin_module_at` takes.
    static PINNED: AtomicBool = AtomicBool::new(false);
    if !PINNED.load(Relaxed) && !PINNED.swap(true, Relaxed) {
        pin_module_at(&raw const PINNED as usize);
    }
}

/// Does the same for the module that holds `address`.
#[cfg(unix)]
pub fn pin_module_at(address: usize) {
    let address = address as *const c_void;
    let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
    // SAFETY: zero is valid for the structure's pointers, `dladdr` gives a C string or leaves null,
    // and `RTLD_NOLOAD` runs no code.
    unsafe {
        let mut module: libc::Dl_info = std::mem::zeroed();
        if libc::dladdr(address, &mut module) != 0
            && libc::dlopen(module.dli_fname, flags).is_null()
        {
            // The module is the program itself, which is never unloaded. This clears the error.
            libc::dlerror();
        }
    }
}

/// Does the same for the module that holds `address`.
#[cfg(windows)]
pub fn pin_module_at(address: usize) {
    let address = address as *const c_void;
    const PIN: u32 = 0x1;
    const FROM_ADDRESS: u32 = 0x4;
    #[link(name = "kernel32")]
    unsafe extern "system" {
        fn GetModuleHandleExW(flags: u32, name: *const c_void, module: *mut *mut c_void) -> i32;
    }
    let mut module = std::ptr::null_mut();
    // SAFETY: with `FROM_ADDRESS` the name is only an address to look up, and `module` is writable.
    unsafe { GetModuleHandleExW(PIN | FROM_ADDRESS, address, &mut module) };
}
