//! A game in C that a test drives line by line, to see how real processes start, die and leave.
//!
//! An [`Install`] is its cache folder, and a [`Game`] one launch. `crates/xtask/c/game.c` has the
//! commands. Every function here panics if it fails.

mod install;
mod process;

pub use install::{APP, Install, Pipeline, Way, pipelines};
pub use process::{Game, Leaving, eventually, is_idle, is_running, signal};
