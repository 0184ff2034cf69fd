//! A small cache for each key, kept in packs: what `pipewarm-ash` and `pipewarm-wgpu` share.
//!
//! This module is for pipewarm's own crates, which pin this one's exact version.
//!
//! | File | Job |
//! | --- | --- |
//! | `session` | [`Shards`], the way in: open, save, close |
//! | `pool`, `recent` | Lending shards, and which of them stay open |
//! | `load`, `shard` | Loading one under the crash guard, and reading it back |
//! | `notes` | What replay records about them |
//! | `driver` | What all that asks of a graphics API |

mod driver;
mod load;
mod notes;
mod pool;
mod recent;
mod session;
mod shard;

pub use driver::ShardDriver;
pub use pool::{Loan, Pool, Reading};
pub use session::Shards;
