//! The engine's log callback.

use std::cell::Cell;
use std::ffi::{c_char, c_void};
use std::sync::OnceLock;

use log::{Level, LevelFilter, Log, Metadata, Record};
use pipewarm_store::internal::sync::{Rank, RwLock, reentrant};

use crate::arguments::null_argument;
use crate::result::{Failure, Fallible, PipewarmResult, c_string, call};

/// A log level: something failed that no call could return, such as an autosave.
pub const PIPEWARM_LOG_WARNING: u32 = 1;
/// A log level: something worth knowing.
pub const PIPEWARM_LOG_INFO: u32 = 2;
/// A log level: each open, and other details.
pub const PIPEWARM_LOG_DEBUG: u32 = 3;

/// Receives one line, which is valid during the call. Any thread may call it, several at once. Of
/// pipewarm's functions it may call pipewarm_flusher_flush alone.
pub type PipewarmLogCallback =
    Option<unsafe extern "C" fn(user_data: *mut c_void, level: u32, message: *const c_char)>;

/// An engine's pointer, which pipewarm only hands back.
pub(crate) struct UserData(pub(crate) *mut c_void);

// SAFETY: the header tells the engine that its callbacks run on any thread.
unsafe impl Send for UserData {}
// SAFETY: the header tells the engine that its callbacks may run on several threads at once.
unsafe impl Sync for UserData {}

struct Sink {
    callback: unsafe extern "C" fn(*mut c_void, u32, *const c_char),
    user_data: UserData,
    max_level: u32,
}

/// Held while the callback runs, so that replacing it waits for every call.
static SINK: RwLock<Option<Sink>> = RwLock::new(Rank::LogCallback, None);

thread_local! {
    /// Taking [`SINK`] again from inside the callback could deadlock.
    static IN_CALLBACK: Cell<bool> = const { Cell::new(false) };
}

struct Logger;

impl Log for Logger {
    fn enabled(&self, _: &Metadata<'_>) -> bool {
        !IN_CALLBACK.get()
    }

    fn log(&self, record: &Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let level = match record.level() {
            Level::Error | Level::Warn => PIPEWARM_LOG_WARNING,
            Level::Info => PIPEWARM_LOG_INFO,
            Level::Debug | Level::Trace => PIPEWARM_LOG_DEBUG,
        };
        if let Some(sink) = SINK.read().as_ref().filter(|sink| level <= sink.max_level) {
            let message = c_string(record.args().to_string());
            IN_CALLBACK.set(true);
            // SAFETY: the engine's callback is valid until it is replaced, which the lock prevents.
            reentrant(|| unsafe { (sink.callback)(sink.user_data.0, level, message.as_ptr()) });
            IN_CALLBACK.set(false);
        }
    }

    fn flush(&self) {}
}

fn replace(sink: Option<Sink>) -> Fallible<()> {
    if IN_CALLBACK.get() {
        let text = "the log callback cannot be changed from inside itself";
        return Err(Failure(PipewarmResult::Busy, text.into()));
    }
    *SINK.write() = sink;
    Ok(())
}

/// Sends the process's messages up to `level`, a PIPEWARM_LOG_* value, to `callback`. By default
/// nothing is logged. Once this has returned, an earlier callback is not running and never will.
///
/// Fails with OTHER if the static library shares Rust code that has installed a logger of its own,
/// which then gets the messages.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_log_set(
    level: u32,
    callback: PipewarmLogCallback,
    user_data: *mut c_void,
) -> PipewarmResult {
    static INSTALLED: OnceLock<bool> = OnceLock::new();
    call(|| {
        let callback = callback.ok_or_else(|| null_argument("callback"))?;
        if !(PIPEWARM_LOG_WARNING..=PIPEWARM_LOG_DEBUG).contains(&level) {
            let text = format!("`level` is {level}, which is no PIPEWARM_LOG_* value");
            return Err(Failure::invalid(text));
        }
        if !INSTALLED.get_or_init(|| log::set_logger(&Logger).is_ok()) {
            let text = "the process has another logger for Rust's `log`, which gets the messages";
            return Err(Failure(PipewarmResult::Other, text.into()));
        }
        log::set_max_level(LevelFilter::Debug);
        replace(Some(Sink {
            callback,
            user_data: UserData(user_data),
            max_level: level,
        }))
    })
}

/// Stops logging. Once this has returned, the callback is not running and never will, so its user
/// data can be freed.
#[unsafe(no_mangle)]
pub extern "C" fn pipewarm_log_clear() -> PipewarmResult {
    call(|| replace(None))
}
