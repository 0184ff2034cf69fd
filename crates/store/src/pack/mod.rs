//! Many small entries in a few immutable files: the store of shards and of recipes.
//!
//! This module is for pipewarm's own crates, which pin this one's exact version.
//!
//! | File | Job |
//! | --- | --- |
//! | `open`, `set` | [`Packs`]: opening, saving and maintenance |
//! | `entries` | Getting and putting |
//! | `unsaved` | What the next save will write |
//! | `journal` | Keeping that across an exit that allows no save |
//! | `view` | Which packs a folder has now |
//! | `file`, `write` | Reading one pack, and writing one |
//! | `source` | A pack's bytes, decompressed if need be |
//! | `note_keys` | Telling notes from shards |
//! | `shipped` | Shards that a game ships: exporting them, and reading them under the player's |
//! | `live` | Which of a key's entries no row has removed |
//! | `plan`, `evict`, `repack` | Which packs to merge, which entries to keep, and doing it |
//! | `verify` | Checking every byte, for tools |

mod entries;
mod evict;
mod file;
mod journal;
mod live;
mod note_keys;
mod open;
mod plan;
mod repack;
mod set;
mod shipped;
mod source;
#[cfg(test)]
mod tests;
mod unsaved;
mod verify;
mod view;
mod write;

pub(crate) use entries::{EarlyLookup, Lookup};
pub use entries::{Entries, EntryInfo};
pub use journal::recover_journals;
pub(crate) use note_keys::{is_note, note_key};
pub use pipewarm_core::internal::pack::{Entry, Key};
pub use set::Packs;
pub use shipped::check_shipped;
pub use verify::{VerifyReport, verify};
pub use write::PackWriter;
