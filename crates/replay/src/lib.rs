//! Compiles recorded pipelines into a device's shards, ahead of the program that needs them.
//! pipewarm's hook and `pipewarm warm` call it. An engine links `pipewarm-hook`, which re-exports
//! what is public here.
//!
//! | Module | Job |
//! | --- | --- |
//! | `db` | The recipes, routes, labels and last launch, and what this driver has compiled of them |
//! | `schedule` | Which pipeline comes next, as a pure function |
//! | `replayer` | One device's state: the scan, the claims, and the program's own creations |
//! | `supervisor` | Starting and stopping, and watching for hangs |
//! | `worker` | From one recipe to a pipeline in its shard |
//! | `shader_cache` | Shader objects to stored binaries and back, for replay and for the hook |
//! | `device_query` | What the device can make |
//! | `config`, `progress` | What the caller gives, and what an engine sees and sets |

#![allow(missing_docs, reason = "all but `progress` is internal")]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod config;
mod db;
mod device_query;
mod progress;
mod replayer;
mod schedule;
mod shader_cache;
mod supervisor;
mod worker;

pub use progress::{NotReplayed, Pace, ReplayProgress};

/// What pipewarm's own crates share. They pin this one's exact version: it is not a stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::config::{Config, Controls, Observer, Scope};
    pub use crate::db::{
        CACHE_NAME_KEY, CacheName, Gpu, Index, Label, Launch, LazyDb, NamedBy, PipelineRef,
        RecipeDb, ReplayStatus, Route, Status, WIDTHS_KEY, executable_key, interleaved,
        is_same_program, retain_untried,
    };
    pub use crate::device_query::DeviceQuery;
    pub use crate::progress::{Cause, Outcome};
    pub use crate::replayer::{Creation, Replayer};
    pub use crate::schedule::Selection;
    pub use crate::shader_cache::{Binaries, ShaderCache};
}
