//! Files: their names, their locks, and operations on them whose errors carry the path.

#[cfg(test)]
pub(crate) mod fault;
pub(crate) mod folder;
pub(crate) mod lock;
pub(crate) mod names;
mod ops;
pub(crate) mod sys;
pub(crate) mod temp;

pub use ops::*;
