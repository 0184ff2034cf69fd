//! File names, locks and operations, the `.pwc` container on disk, and pruning.

pub(crate) mod container;
#[cfg(test)]
pub(crate) mod fault;
pub(crate) mod folder;
pub(crate) mod lock;
pub(crate) mod names;
mod ops;
pub(crate) mod prune;
pub(crate) mod temp;

pub use ops::*;
