//! The keys that an app has used, and compiling them ahead of time.

pub(crate) mod list;
pub(crate) mod run;
