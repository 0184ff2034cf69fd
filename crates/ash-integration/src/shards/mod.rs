//! A small cache for each of the engine's keys.

mod cache;
pub(crate) mod device;
pub(crate) mod identifiers;
pub(crate) mod key;
mod source;

pub use cache::{Shard, ShardedCache};
