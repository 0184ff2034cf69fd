//! How many pipelines the program has created, and where they came from.

use std::time::Duration;

/// Where one pipeline came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// Its shard had it, and so did not grow.
    Shard,
    /// Its shard lacked it.
    Compiled,
    /// The cache that the program seeded was used, for want of a shard.
    OwnCache,
    /// The call went to the driver as the program made it.
    PassedThrough,
}

/// The pipelines that the program has created, on all its devices.
///
/// These do not rest on the driver's creation feedback, so every driver gives them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// How many were created, libraries included.
    pub pipelines: u64,
    /// How many of them a shard already had.
    pub from_shards: u64,
    /// How many went through no shard: the program's seeded cache was used, or the call was passed
    /// through.
    pub unsharded: u64,
    /// The time spent creating them all, added up over all threads.
    pub time: Duration,
    /// The part of that time spent on those that did not come from a shard.
    pub compile_time: Duration,
    /// How many could not be recorded, and so will not be compiled ahead.
    pub unrecorded: u64,
    /// The `sType` of the latest structure that kept one from being recorded.
    pub unrecorded_structure: Option<i32>,
}

impl Counts {
    #[doc(hidden)]
    pub fn add(&mut self, source: Source, time: Duration) {
        self.pipelines += 1;
        self.time += time;
        match source {
            Source::Shard => self.from_shards += 1,
            _ => self.compile_time += time,
        }
        self.unsharded += u64::from(matches!(source, Source::OwnCache | Source::PassedThrough));
    }
}
