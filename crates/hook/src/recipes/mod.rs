//! Recording each pipeline's create info, and compiling ahead from what was recorded.
//!
//! What is public here is for the `pipewarm` command, and is not stable.
//!
//! ```text
//! record:  the program's call: recording -> objects, inbox  our thread: recorder -> library, marks
//! replay:  our thread: library - marks -> queue      workers: maker -> lowly -> driver -> shard, marks
//! ```
//!
//! `keeper` runs these threads for one device, and `ledger` knows what is left for them to do.

mod asker;
mod inbox;
mod keeper;
mod ledger;
mod library;
mod lowly;
mod maker;
mod marks;
mod objects;
mod queue;
mod recorder;
mod recording;

pub use asker::Asker;
pub(crate) use keeper::Keeper;
pub use library::{Library, Link};
pub use maker::{Maker, Outcome};
pub use queue::ReplayProgress;
