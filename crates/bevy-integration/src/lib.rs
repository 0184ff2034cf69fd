//! pipewarm for Bevy: each pipeline is compiled once per driver, and ahead of play on a new one.
//!
//! ```no_run
//! use bevy::prelude::*;
//! use pipewarm_bevy::{Options, PluginGroupExt};
//!
//! App::new()
//!     .add_plugins(DefaultPlugins.set_with_pipewarm(default(), &Options::for_app("Studio", "Game")))
//!     .run();
//! ```
//!
//! The first argument is the game's `RenderPlugin`. Systems read [`ReplayProgress`], and set labels
//! and the pace through [`Pipewarm`]. On any back end but Vulkan, and on any failure, Bevy creates its
//! renderer as it would without this crate, and both resources still exist.
//!
//! | Module | Job |
//! | --- | --- |
//! | `plugin` | Takes `RenderPlugin`'s place in a group |
//! | `renderer` | Creates what `RenderPlugin` would, on a hooked instance |
//! | `resources` | What systems see |

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod plugin;
// These are the systems on which Bevy's wgpu always has a Vulkan back end.
#[cfg_attr(
    not(any(
        windows,
        target_os = "linux",
        target_os = "android",
        target_os = "freebsd"
    )),
    path = "no_vulkan.rs"
)]
mod renderer;
mod resources;

pub use pipewarm_hook::{Budget, Hook, Options, Pace, Settings};
pub use plugin::{PipewarmPlugins, PluginGroupExt};
pub use resources::{Pipewarm, ReplayProgress};

#[cfg(doctest)]
#[doc = include_str!("../../../docs/bevy.md")]
struct Manual;
