//! What pipewarm's own crates share. They pin this one's exact version: it is not a stable API.

pub use crate::admin::all::{
    all_stores, create_folder, options_of, prune_or_retire, remove_if_empty, usage,
};
pub use crate::admin::models::seed_model;
pub use crate::blob::backend::{
    Backend, MAX_EMPTY_LEN, Merged, PayloadCheck, Snapshot, same_size, zeroed,
};
pub use crate::blob::load::{Loaded, Preloaded, Request};
pub use crate::blob::session::Session;
pub use crate::fs::read_foreign;
pub use crate::guard::{Guard, OpenSpan, ReplayGuard};
pub use crate::miss::Miss;
pub use crate::options::{
    add_shipped_shards, autosave_by_default, autosaves, content_version, file_limit, has_journal,
    shipped_shards, stored_name, validate, with_journal,
};
pub use pipewarm_core::internal::guard::{Blame, CacheMode, Site};

pub use crate::sys::module::{pin_module, pin_module_at};

pub mod former {
    pub use crate::former::{recorded, sources, with_names, with_own_names};
}
pub mod launches {
    pub use crate::admin::launches::*;
}
pub mod pack {
    pub use crate::pack::*;
}
#[cfg(unix)]
pub mod process {
    pub use crate::sys::process::{at_exit, at_fork};
}
pub mod shards {
    pub use crate::shards::*;
}
pub mod sync {
    pub use crate::sync::*;
}
pub mod thread {
    pub use crate::sys::thread::*;
    pub use crate::sys::thread_clock::*;
}
