//! `exit` and `fork`.

#[cfg(unix)]
mod unix;

#[cfg(unix)]
pub(crate) use unix::{install_handlers, renew_exit_handler};

/// Windows kills a process's other threads before it tells any library of the exit, and they may
/// have held our locks or the driver's. So there each compile is written to a journal at once.
pub(crate) const CAN_SAVE_AT_EXIT: bool = cfg!(unix);

#[cfg(not(unix))]
pub(crate) fn install_handlers() {}
#[cfg(not(unix))]
pub(crate) fn renew_exit_handler() {}
