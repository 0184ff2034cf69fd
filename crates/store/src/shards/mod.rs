//! A small cache for each key, kept in packs: what `pipewarm-ash` and `pipewarm-wgpu` share.
//!
//! This module is for pipewarm's own crates, which pin this one's exact version.
//!
//! | File | Job |
//! | --- | --- |
//! | `session` | [`Shards`]: opening, saving and closing |
//! | `pool`, `lru` | Handing out shards, and choosing which stay open |
//! | `load`, `shard` | Loading one under the crash guard, and reading it back |
//! | `route`, `prefetch` | The order in which a launch uses shards, and reading ahead along the last one |
//! | `notes` | What replay records about shards |
//! | `binaries` | The entries of shader objects, which take no cache |
//! | `driver` | The calls that shards need from a graphics API |

mod binaries;
mod driver;
mod inherited;
mod load;
mod lru;
mod notes;
mod pool;
mod prefetch;
mod route;
mod session;
mod shard;
#[cfg(test)]
mod tests;

pub use driver::ShardDriver;
pub use notes::saved_note;
pub use pool::{Pool, ReadBack, ShardRef};
pub use session::Shards;
pub use shard::{CacheResult, User};
