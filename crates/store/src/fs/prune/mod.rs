//! Keeping an app's folder within its budget.

pub(crate) mod evict;
pub(crate) mod group;
mod run;

pub use run::*;
