//! How many pipelines the program has created, and where they came from.

use std::time::Duration;

use pipewarm_replay::NotReplayed;
use pipewarm_replay::internal::Cause;

/// Where one pipeline came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// Its shard had it, and so did not grow.
    Shard,
    /// Its shard lacked it.
    Compiled,
    /// The cache that the program seeded was used, since no shard was known to have it.
    OwnCache,
    /// The call went to the driver as the program made it.
    PassedThrough,
    /// Its shard had it, once the program had waited for replay.
    Waited,
}

/// The pipelines that the program has created, on all its devices.
///
/// A shader object counts as a pipeline, and so do all those that one call links.
///
/// These do not rest on the driver's creation feedback, so every driver gives them. Each pipeline
/// that the program compiled has one of five causes, from `never_recorded` on. One that went through
/// a cache that the program had seeded has none, since it may have been a hit.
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
    /// How many the program compiled since no run had recorded them.
    pub never_recorded: u64,
    /// How many it compiled since replay left them alone.
    pub not_replayed: u64,
    /// The reason for the latest of those.
    pub not_replayed_reason: Option<NotReplayed>,
    /// How many it compiled before replay had got to them.
    pub replay_too_late: u64,
    /// How many it compiled although replay or an earlier run had, as after a change of the driver's settings.
    pub replay_missed: u64,
    /// How many it compiled since no shard can hold them, such as fast links.
    pub not_cacheable: u64,
    /// How many of `from_shards` it first had to wait for, since replay was still compiling them.
    pub waited_for_replay: u64,
}

impl Source {
    /// Adds a pipeline that came from here, in `time`, to `counts`.
    pub fn count(self, counts: &mut Counts, cause: Option<Cause>, time: Duration) {
        match cause {
            None => {}
            Some(Cause::NeverRecorded) => counts.never_recorded += 1,
            Some(Cause::NotReplayed(reason)) => {
                counts.not_replayed += 1;
                counts.not_replayed_reason = Some(reason);
            }
            Some(Cause::TooLate) => counts.replay_too_late += 1,
            Some(Cause::Missed) => counts.replay_missed += 1,
            Some(Cause::NotCacheable) => counts.not_cacheable += 1,
        }
        counts.pipelines += 1;
        counts.time += time;
        match self {
            Source::Shard | Source::Waited => counts.from_shards += 1,
            _ => counts.compile_time += time,
        }
        counts.waited_for_replay += u64::from(self == Source::Waited);
        counts.unsharded += u64::from(matches!(self, Source::OwnCache | Source::PassedThrough));
    }
}
