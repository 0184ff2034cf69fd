//! `exit` and `fork`.

#[cfg(unix)]
mod unix;

#[cfg(unix)]
pub(crate) use unix::{install_handlers, renew_exit_handler};

// Windows has no safe moment at exit, so the settings turn the journal on there.
#[cfg(not(unix))]
pub(crate) fn install_handlers() {}
#[cfg(not(unix))]
pub(crate) fn renew_exit_handler() {}
