//! pipewarm's files: verified loads, atomic saves, the crash guard, budgets and warm-up lists.
//! It knows no Vulkan.
//!
//! An engine links `pipewarm-ash` or `pipewarm-wgpu`, which re-export what it needs from here.
//!
//! | Start at | For |
//! | --- | --- |
//! | [`Options`], [`Budget`] | Where the files go, and how they are kept |
//! | [`Report`], [`Saved`], [`Error`] | What a load or a save did |
//! | [`Flusher`] | Saving from a pause callback |
//! | [`WarmUpList`], [`WarmUp`] | Compiling, ahead of time, what earlier runs used |
//! | [`Store`] | Listing, pruning and clearing an app's files, and storing models |

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

// So that unit tests can share the integration tests' stand-in driver.
#[cfg(test)]
extern crate self as pipewarm_store;

mod admin;
mod blob;
mod budget;
mod error;
mod former;
mod fs;
mod guard;
#[doc(hidden)]
pub mod internal;
mod location;
mod miss;
mod options;
mod pack;
mod reason;
mod report;
mod save;
mod shards;
mod sync;
mod sys;
mod warm_up;

pub use admin::store::{Entry, Store};
pub use budget::Budget;
pub use error::Error;
#[cfg(fuzzing)]
pub use fs::names::FileName;
pub use fs::prune::Pruned;
pub use fs::prune::evict::PruneCause;
pub use options::Options;
pub use reason::Reason;
pub use report::{Report, Saved};
pub use save::flusher::Flusher;
pub use warm_up::list::WarmUpList;
pub use warm_up::run::{Progress, WarmUp};
