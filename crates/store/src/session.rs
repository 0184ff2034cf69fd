//! What pipewarm's own crates share. They pin this one's exact version: it is not a stable API.

pub use crate::blob::backend::{
    Backend, LARGEST_EMPTY, Merged, PayloadCheck, Snapshot, same_size, zeroed,
};
pub use crate::blob::load::{Loaded, Preloaded, Request};
pub use crate::blob::session::Session;
pub use crate::disk::read_foreign;
pub use crate::disk::sys::process::without_signals;
pub use crate::guard::{Guard, OpenSpan};
pub use crate::miss::Miss;
pub use crate::options::{autosaves, file_limit};
pub use crate::sync::lock;
pub use pipewarm_core::guard::{Blame, Given, Site};
