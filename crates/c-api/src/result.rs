//! Result codes, the last error's text, and the barrier that stops panics.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{self, AssertUnwindSafe};

use pipewarm_ash::{Error, Saved};

/// What a call did. Errors are negative, and later releases may add more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i32)]
pub enum PipewarmResult {
    /// Done. From a call that saves: the file was replaced.
    Ok = 0,
    /// Nothing was new, so the file was left alone.
    Unchanged = 1,
    /// Nothing was saved, on purpose: the cache is read-only, or its report says why.
    Skipped = 2,
    /// The background work has not finished.
    NotReady = 3,
    /// A null pointer, a wrong size, a blank name, a bad key, or options that exclude each other.
    InvalidArgument = -1,
    /// Vulkan forbids what was asked. The text names the VUID.
    VulkanRule = -2,
    /// The system has no cache folder, and none was given.
    NoFolder = -3,
    /// The call has to write, and writing is off.
    SavingOff = -4,
    /// A file operation failed.
    Io = -5,
    /// Another process kept the save lock for too long.
    LockTimeout = -6,
    /// Another call is still running, and this one cannot wait for it.
    Busy = -7,
    /// The flusher has nothing that is open.
    Closed = -8,
    /// The cache is externally synchronized, and the call does not have it to itself.
    NeedsExclusiveAccess = -9,
    /// The new file would be over the budget. The last good file is kept.
    OverBudget = -10,
    /// A file, or data that the caller gave, cannot be used.
    BadFile = -11,
    /// A call to the driver failed, or gave data that cannot be stored.
    Driver = -12,
    /// A bug in pipewarm was caught. Its objects can still be ended.
    Panic = -13,
    /// Something else: see the text.
    Other = -14,
    /// A compaction changed nothing. The text says why.
    NotCompacted = -15,
}

impl From<Saved> for PipewarmResult {
    fn from(saved: Saved) -> Self {
        match saved {
            Saved::Written => Self::Ok,
            Saved::Unchanged => Self::Unchanged,
            _ => Self::Skipped,
        }
    }
}

impl From<()> for PipewarmResult {
    fn from((): ()) -> Self {
        Self::Ok
    }
}

#[derive(Debug)]
pub(crate) struct Failure(pub(crate) PipewarmResult, pub(crate) String);

pub(crate) type Fallible<T> = Result<T, Failure>;

impl Failure {
    pub(crate) fn invalid(text: String) -> Self {
        Self(PipewarmResult::InvalidArgument, text)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        use PipewarmResult as Code;
        let code = match error {
            Error::InvalidName(_) | Error::InvalidOptions(_) | Error::Key(_) => {
                Code::InvalidArgument
            }
            Error::Rule(_) => Code::VulkanRule,
            Error::NoFolder => Code::NoFolder,
            Error::SavingOff(_) => Code::SavingOff,
            Error::Io { .. } => Code::Io,
            Error::LockTimeout { .. } => Code::LockTimeout,
            Error::Busy => Code::Busy,
            Error::Closed => Code::Closed,
            Error::NeedsExclusiveAccess => Code::NeedsExclusiveAccess,
            Error::OverBudget { .. } => Code::OverBudget,
            Error::BadFile { .. } | Error::Model(_) => Code::BadFile,
            Error::NotCompacted(_) => Code::NotCompacted,
            Error::Driver { .. } => Code::Driver,
            _ => Code::Other,
        };
        Self(code, error.to_string())
    }
}

/// Drops any NUL, which would cut the text short.
pub(crate) fn c_string(text: impl Into<Vec<u8>>) -> CString {
    let mut bytes = text.into();
    bytes.retain(|byte| *byte != 0);
    CString::new(bytes).unwrap_or_default()
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// Runs the body of an exported function. A failure or a panic becomes the last error.
pub(crate) fn catch_errors<T>(body: impl FnOnce() -> Fallible<T>) -> Result<T, PipewarmResult> {
    pipewarm_store::internal::pin_module();
    let outcome = panic::catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
        let message = (panic.downcast_ref::<String>().map(String::as_str))
            .or_else(|| panic.downcast_ref::<&str>().copied())
            .unwrap_or("no message");
        let text = format!("pipewarm panicked: {message}");
        Err(Failure(PipewarmResult::Panic, text))
    });
    outcome.map_err(|Failure(code, text)| {
        // The text is lost on a thread that is ending, as in an `atexit` handler.
        let _ = LAST_ERROR.try_with(|last| last.replace(c_string(text)));
        code
    })
}

/// As [`catch_errors`], for a function that returns a result code.
pub(crate) fn call<T: Into<PipewarmResult>>(body: impl FnOnce() -> Fallible<T>) -> PipewarmResult {
    catch_errors(body).map_or_else(|code| code, Into::into)
}

/// The text of this thread's last error, or "" if it has had none. Never null. It is valid until
/// the thread's next error.
#[unsafe(no_mangle)]
pub extern "C" fn pipewarm_last_error() -> *const c_char {
    LAST_ERROR
        .try_with(|last| last.borrow().as_ptr())
        .unwrap_or(c"".as_ptr())
}

#[cfg(test)]
mod tests {
    use std::ffi::CStr;
    use std::{mem, ptr, thread};

    use super::*;
    use crate::options::PipewarmOptions;
    use crate::warm_up_list::pipewarm_warm_up_list_open;

    struct Panics;

    impl log::Log for Panics {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }

        fn log(&self, _: &log::Record<'_>) {
            panic!("deep inside");
        }

        fn flush(&self) {}
    }

    fn last_error() -> String {
        // SAFETY: the text is valid until this thread's next error.
        let text = unsafe { CStr::from_ptr(pipewarm_last_error()) };
        text.to_str().unwrap().to_owned()
    }

    #[test]
    fn a_panic_becomes_an_error_on_its_own_thread() {
        log::set_logger(&Panics).unwrap();
        log::set_max_level(log::LevelFilter::Debug);
        let dir = tempfile::tempdir().unwrap();
        let dir = c_string(dir.path().to_str().unwrap());
        let options = PipewarmOptions {
            size: size_of::<PipewarmOptions>() as u32,
            app: c"test".as_ptr(),
            dir: dir.as_ptr(),
            // SAFETY: zero is every field's default.
            ..unsafe { mem::zeroed() }
        };
        let mut list = ptr::dangling_mut();
        // SAFETY: both pointers are valid.
        let result = unsafe { pipewarm_warm_up_list_open(&options, &mut list) };
        assert_eq!(result, PipewarmResult::Panic);
        assert!(list.is_null());
        assert_eq!(last_error(), "pipewarm panicked: deep inside");
        assert_eq!(thread::spawn(last_error).join().unwrap(), "");
    }
}
