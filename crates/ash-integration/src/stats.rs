//! What the creation helpers have counted.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// The pipelines created through a cache's helpers, its workers' included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// How many were created.
    pub pipelines: u64,
    /// How many the driver found in the cache. `None` unless it gave feedback for every one.
    pub hits: Option<u64>,
    /// How many it did not find there. `None` unless it gave feedback for every one.
    pub misses: Option<u64>,
    /// The time spent in the driver's creation calls, added up over all threads.
    pub time: Duration,
}

#[derive(Default)]
pub(crate) struct Counters {
    hits: AtomicU64,
    misses: AtomicU64,
    unknown: AtomicU64,
    nanoseconds: AtomicU64,
}

impl Counters {
    /// `hit` is `None` where the driver gave no feedback.
    pub(crate) fn count(&self, hit: Option<bool>) {
        let counter = match hit {
            Some(true) => &self.hits,
            Some(false) => &self.misses,
            None => &self.unknown,
        };
        counter.fetch_add(1, Relaxed);
    }

    pub(crate) fn spend(&self, time: Duration) {
        self.nanoseconds.fetch_add(time.as_nanos() as u64, Relaxed);
    }

    pub(crate) fn stats(&self, has_feedback: bool) -> Stats {
        let [hits, misses, unknown] =
            [&self.hits, &self.misses, &self.unknown].map(|n| n.load(Relaxed));
        let known = has_feedback && unknown == 0;
        Stats {
            pipelines: hits + misses + unknown,
            hits: known.then_some(hits),
            misses: known.then_some(misses),
            time: Duration::from_nanos(self.nanoseconds.load(Relaxed)),
        }
    }
}
