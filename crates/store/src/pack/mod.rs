//! Many small entries in a few immutable files: the store of shards and of recipes.
//!
//! This module is for pipewarm's own crates, which pin this one's exact version.
//!
//! | File | Job |
//! | --- | --- |
//! | `open`, `set` | [`Packs`], the way in: open, save, tidy |
//! | `entries` | Getting and putting |
//! | `unsaved` | What the next save will write |
//! | `view` | Which packs a folder has now |
//! | `file`, `write` | Reading one pack, and writing one |
//! | `live` | Which entries a key's rows leave standing |
//! | `plan`, `evict`, `repack` | Which packs to merge, which entries to keep, and doing it |
//! | `verify` | Checking every byte, for tools |

mod entries;
mod evict;
mod file;
mod live;
mod open;
mod plan;
mod repack;
mod set;
#[cfg(test)]
mod tests;
mod unsaved;
mod verify;
mod view;
mod write;

pub use entries::{Entries, Listed};
pub use pipewarm_core::pack::{Entry, Key};
pub use set::Packs;
pub use verify::{Soundness, verify};
pub use write::PackWriter;
