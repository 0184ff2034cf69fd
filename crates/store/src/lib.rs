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

mod budget;
mod disk;
mod error;
mod folder;
mod guard;
mod hash;
mod lock;
mod marker;
mod names;
mod options;
mod prune;
mod read;
mod report;
#[doc(hidden)]
pub mod session;
mod store;
mod sys;
mod warm_up;
mod warm_up_list;
mod write;

pub use budget::Budget;
pub use error::Error;
#[cfg(fuzzing)]
pub use names::FileName;
pub use options::Options;
pub use prune::{PruneCause, Pruned};
pub use report::{Reason, Report, Saved};
pub use session::Flusher;
pub use store::{Entry, Store};
pub use warm_up::{Progress, WarmUp};
pub use warm_up_list::WarmUpList;
