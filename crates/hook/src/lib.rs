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
//! | `intercept` | The commands that we replace |
//! | `registry`, `process` | The live instances and devices; `exit` and `fork` |
//! | `instance`, `device` | What is kept for each |
//! | `batch` | One call's pipelines, one at a time |
//! | `compiler` | One pipeline: its `key`, the choice of a cache, the driver |
//! | `recipes`, `replay` | Recording it, compiling ahead from earlier runs, and the handle on that |
//! | `counts`, `trace` | What happened, for the handle and for `pipewarm run` |

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod batch;
mod compiler;
mod context;
mod counts;
mod create_info;
mod device;
mod entry;
mod handle;
mod instance;
mod intercept;
mod key;
#[doc(hidden)]
pub mod layer;
mod next;
mod own_caches;
mod process;
#[doc(hidden)]
pub mod recipes;
mod registry;
mod replay;
mod settings;
mod shards;
mod shield;
#[doc(hidden)]
pub mod trace;

pub use counts::Counts;
pub use entry::hook;
pub use handle::Hook;
pub use pipewarm_ash::{Budget, Error, Options, Reason, Report, Saved};
pub use recipes::ReplayProgress;
pub use replay::Replay;
pub use settings::Settings;
