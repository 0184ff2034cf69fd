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

mod app;
mod blob;
mod budget;
mod container;
mod disk;
mod error;
mod guard;
mod miss;
mod options;
#[doc(hidden)]
pub mod pack;
mod place;
mod reason;
mod report;
mod saving;
#[doc(hidden)]
pub mod session;
#[doc(hidden)]
pub mod shards;
mod sync;
mod upkeep;
mod warm_up;

pub use app::store::{Entry, Store};
pub use budget::Budget;
#[cfg(fuzzing)]
pub use disk::names::FileName;
pub use error::Error;
pub use options::Options;
pub use reason::Reason;
pub use report::{Report, Saved};
pub use saving::flusher::Flusher;
pub use upkeep::evict::PruneCause;
pub use upkeep::prune::Pruned;
pub use warm_up::list::WarmUpList;
pub use warm_up::run::{Progress, WarmUp};
