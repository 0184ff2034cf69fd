//! One payload in one file, from open to close: a driver's cache, or a warm-up list.
//!
//! `load` verifies the file, gives its payload to the driver and returns a `Session`. `save` writes
//! what that session's `Backend` reads back.

pub(crate) mod backend;
mod candidates;
#[cfg(test)]
mod fault_tests;
mod file;
pub(crate) mod load;
mod overflow;
mod quarantine;
mod save;
pub(crate) mod session;
