//! pipewarm in one line: every pipeline that a program creates goes through a stored shard.
//!
//! ```no_run
//! use pipewarm_hook::Options;
//! # fn run(entry: ash::Entry) -> Result<(), pipewarm_hook::Error> {
//!
//! // SAFETY: `entry` is the Vulkan loader's.
//! let (entry, pipewarm) = unsafe { pipewarm_hook::hook(entry, &Options::for_app("Studio", "Game")) }?;
//! // Use `entry` as ever.
//! # Ok(()) }
//! ```
//!
//! The cache opens in `vkCreateDevice` and closes in `vkDestroyDevice`, so there is no drop-order
//! trap: an engine may destroy its device in its own `Drop`, or never. The [`Hook`] is only for asking and flushing, and may be dropped at once.
//!
//! A call travels down this list:
//!
//! | Module | Job |
//! | --- | --- |
//! | `entry`, `layer` | The two ways in: a wrapped `vkGetInstanceProcAddr`, and the loader's chain |
//! | `adopt` | The first of those, for an instance that wgpu has already created |
//! | `app_name` | Which game the layer is in |
//! | `intercept` | The commands that we replace |
//! | `registry`, `no_loader`, `process` | The live instances and devices, and finding them by a handle; `exit` and `fork` |
//! | `instance`, `device` | What is kept for each |
//! | `cache` | One pipeline at a time: the choice of a cache, and the driver's call |
//! | `record` | Its create info, kept as a recipe |
//! | `replay` | The program's handle on `pipewarm-replay`, which compiles earlier runs' recipes |
//! | `counts`, `trace` | What happened, for the handle and for `pipewarm run` |

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod adopt;
mod app_name;
mod cache;
mod catch_panic;
mod context;
mod counts;
mod device;
mod entry;
mod handle;
mod instance;
mod intercept;
mod layer;
mod no_loader;
mod process;
mod record;
mod registry;
mod replay;
mod settings;
mod trace;

pub use counts::Counts;
pub use entry::hook;
pub use handle::Hook;
pub use pipewarm_ash::{Budget, Error, Options, Reason, Report, Saved};
pub use pipewarm_replay::{NotReplayed, Pace, ReplayProgress};
pub use replay::Replay;
pub use settings::Settings;

/// What the layer, the command and `pipewarm-bevy` need. They pin this crate's exact version: it is not a stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::adopt::adopt_instance;
    pub mod layer {
        pub use crate::layer::*;
    }
    pub mod trace {
        pub use crate::trace::*;
    }
}
