//! One payload in one file, from open to close: a driver's cache, or a warm-up list.
//!
//! `load` verifies the file and hands its payload over, which gives a `Session`. `save` writes what
//! that session's `Backend` reads back.

mod autosave;
pub(crate) mod backend;
#[cfg(test)]
mod fault_tests;
pub(crate) mod flush;
pub(crate) mod load;
mod save;
pub(crate) mod session;
mod slot;
mod writer;
