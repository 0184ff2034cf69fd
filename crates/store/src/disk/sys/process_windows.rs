//! What `exit` must do for the crash guard.

use std::ffi::c_void;
use std::fs::File;
use std::sync::OnceLock;

const DLL_PROCESS_DETACH: u32 = 0;

static HANDLER: OnceLock<extern "C" fn()> = OnceLock::new();

/// Rust's `exit` is `ExitProcess`, which runs no `atexit` handler of the program's, but does run
/// its thread-local storage callbacks.
#[used]
#[unsafe(link_section = ".CRT$XLP")]
static CALLBACK: extern "system" fn(*mut c_void, u32, *mut c_void) = on_event;

extern "system" fn on_event(_module: *mut c_void, event: u32, _reserved: *mut c_void) {
    if let Some(handler) = HANDLER.get().filter(|_| event == DLL_PROCESS_DETACH) {
        handler();
    }
}

/// Has `exit` call `handler`. Unloading the library calls it too.
pub(crate) fn at_exit(handler: extern "C" fn()) {
    // SAFETY: a static is always readable. Reading it keeps the linker from dropping it.
    unsafe { (&raw const CALLBACK).read_volatile() };
    HANDLER.get_or_init(|| handler);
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
