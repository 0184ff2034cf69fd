//! A small cache for each of the engine's keys.

mod cache;
mod source;

pub use cache::{Shard, ShardedCache};
