//! What `exit` must do for the crash guard.

use std::ffi::{c_char, c_void};
use std::fs::File;
use std::sync::atomic::{AtomicPtr, Ordering::SeqCst};
use std::sync::{Once, OnceLock};
use std::{mem, ptr};

const DLL_PROCESS_DETACH: u32 = 0;

static HANDLER: OnceLock<extern "C" fn()> = OnceLock::new();

/// Rust's `exit` is `ExitProcess`, which runs no `atexit` handler of the program's, but does run
/// its thread-local storage callbacks.
#[used]
#[unsafe(link_section = ".CRT$XLP")]
static CALLBACK: extern "system" fn(*mut c_void, u32, *mut c_void) = on_event;

/// The loader's name for our registration of [`on_library`], or null.
static COOKIE: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());

type OnLibrary = extern "system" fn(u32, *const c_void, *mut c_void);
type Register = extern "system" fn(u32, OnLibrary, *mut c_void, *mut *mut c_void) -> i32;
type Unregister = extern "system" fn(*mut c_void) -> i32;

#[link(name = "kernel32")]
unsafe extern "system" {
    fn GetModuleHandleA(name: *const c_char) -> *mut c_void;
    fn GetProcAddress(module: *mut c_void, name: *const c_char) -> *mut c_void;
}

/// A function of ntdll's, which import libraries lack.
///
/// # Safety
///
/// `F` is that function's type.
unsafe fn ntdll<F>(name: &std::ffi::CStr) -> Option<F> {
    // SAFETY: both are C strings, ntdll is always loaded, and the caller's promise.
    unsafe {
        let function = GetProcAddress(GetModuleHandleA(c"ntdll".as_ptr()), name.as_ptr());
        (!function.is_null()).then(|| mem::transmute_copy(&function))
    }
}

fn run_handler() {
    static RAN: Once = Once::new();
    HANDLER.get().inspect(|handler| RAN.call_once(|| handler()));
}

extern "system" fn on_event(_module: *mut c_void, event: u32, _reserved: *mut c_void) {
    if event != DLL_PROCESS_DETACH {
        return;
    }
    run_handler();
    // This code may be about to be unloaded.
    let cookie = COOKIE.swap(ptr::null_mut(), SeqCst);
    if !cookie.is_null() && !is_exiting() {
        // SAFETY: that is its type.
        let unregister = unsafe { ntdll::<Unregister>(c"LdrUnregisterDllNotification") };
        unregister.inspect(|unregister| _ = unregister(cookie));
    }
}

/// Wine gives [`CALLBACK`] no such event in a program, but does announce each library's unloading.
extern "system" fn on_library(_reason: u32, _library: *const c_void, _context: *mut c_void) {
    if is_exiting() {
        run_handler();
    }
}

/// Looked up ahead, since the loader must not be called from its own notifications.
static IS_EXITING: OnceLock<Option<extern "system" fn() -> u8>> = OnceLock::new();

fn is_exiting() -> bool {
    matches!(IS_EXITING.get(), Some(Some(ask)) if ask() != 0)
}

/// Has `exit` call `handler`. Unloading the library calls it too.
pub(crate) fn at_exit(handler: extern "C" fn()) {
    // SAFETY: a static is always readable. Reading it keeps the linker from dropping it.
    unsafe { (&raw const CALLBACK).read_volatile() };
    if HANDLER.set(handler).is_err() {
        return;
    }
    // SAFETY: that is its type.
    IS_EXITING.get_or_init(|| unsafe { ntdll(c"RtlDllShutdownInProgress") });
    // SAFETY: the same.
    if let Some(register) = unsafe { ntdll::<Register>(c"LdrRegisterDllNotification") } {
        register(0, on_library, ptr::null_mut(), COOKIE.as_ptr());
    }
}

/// Windows has no `fork`, and the standard library's handles are not inherited.
pub(crate) struct NotInherited;

impl NotInherited {
    pub(crate) fn new(_file: &File) -> Self {
        Self
    }
}

/// Runs `spawn`. Windows gives console events a thread of their own.
pub fn without_signals<T>(spawn: impl FnOnce() -> T) -> T {
    spawn()
}
