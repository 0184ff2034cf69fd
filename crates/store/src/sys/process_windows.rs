//! A handler for `exit`, which Windows makes harder than `atexit`.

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

/// The loader's cookie for our registration of [`on_library`], or null.
static COOKIE: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());

type OnLibrary = extern "system" fn(u32, *const c_void, *mut c_void);
type Register = extern "system" fn(u32, OnLibrary, *mut c_void, *mut *mut c_void) -> i32;
type Unregister = extern "system" fn(*mut c_void) -> i32;

#[link(name = "kernel32")]
unsafe extern "system" {
    fn GetModuleHandleA(name: *const c_char) -> *mut c_void;
    fn GetProcAddress(module: *mut c_void, name: *const c_char) -> *mut c_void;
}

/// Looks up a function in ntdll, for which import libraries have no entry.
///
/// # Safety
///
/// `F` must be the pointer type of the function called `name`.
unsafe fn ntdll<F>(name: &std::ffi::CStr) -> Option<F> {
    // SAFETY: both names are C strings, ntdll is always loaded, and the caller promises `F`'s type.
    unsafe {
        let function = GetProcAddress(GetModuleHandleA(c"ntdll".as_ptr()), name.as_ptr());
        (!function.is_null()).then(|| mem::transmute_copy(&function))
    }
}

fn run_handler() {
    static RAN: Once = Once::new();
    if let Some(handler) = HANDLER.get() {
        RAN.call_once(|| handler());
    }
}

extern "system" fn on_event(_module: *mut c_void, event: u32, _reserved: *mut c_void) {
    if event != DLL_PROCESS_DETACH {
        return;
    }
    run_handler();
    // The notification is unregistered, since this code may be about to be unloaded.
    let cookie = COOKIE.swap(ptr::null_mut(), SeqCst);
    if !cookie.is_null() && !is_exiting() {
        // SAFETY: `Unregister` is the documented signature of this function.
        if let Some(unregister) = unsafe { ntdll::<Unregister>(c"LdrUnregisterDllNotification") } {
            unregister(cookie);
        }
    }
}

/// Wine gives [`CALLBACK`] no such event in a program, but does announce each library's unloading.
extern "system" fn on_library(_reason: u32, _library: *const c_void, _context: *mut c_void) {
    if is_exiting() {
        run_handler();
    }
}

/// `RtlDllShutdownInProgress`, looked up early: the loader's notifications must not call the
/// loader.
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
    // SAFETY: the function takes nothing and returns a `BOOLEAN`, as `IS_EXITING` declares.
    IS_EXITING.get_or_init(|| unsafe { ntdll(c"RtlDllShutdownInProgress") });
    // SAFETY: `Register` is the documented signature of this function.
    if let Some(register) = unsafe { ntdll::<Register>(c"LdrRegisterDllNotification") } {
        register(0, on_library, ptr::null_mut(), COOKIE.as_ptr());
    }
}

/// Windows has no `fork`, and the standard library's handles are not inherited.
pub(crate) struct CloseOnFork;

impl CloseOnFork {
    pub(crate) fn new(_file: &File) -> Self {
        Self
    }
}

/// Runs `spawn`. Windows gives console events a thread of their own.
pub(super) fn without_signals<T>(spawn: impl FnOnce() -> T) -> T {
    spawn()
}
