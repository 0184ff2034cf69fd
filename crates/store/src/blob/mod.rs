//! One payload in one file, from open to close: a driver's cache, or a warm-up list.
//!
//! `load` verifies the file and hands its payload over, which gives a `Session`. `save` writes what
//! that session's `Backend` reads back.

pub(crate) mod backend;
mod custody;
#[cfg(test)]
mod fault_tests;
mod file;
mod find;
pub(crate) mod load;
mod overflow;
mod save;
pub(crate) mod session;
