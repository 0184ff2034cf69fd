//! A route: the keys of the shards that a launch used, in the order of their first use.
//!
//! The packs keep one route, as a note, for the next launch's prefetch to follow.

use std::collections::HashSet;

use pipewarm_core::internal::pack::Key;

use crate::Error;
use crate::pack::{Entries, note_key};
use crate::sync::{Mutex, Rank};

/// This bounds the memory of the route, and of the prefetch's tables.
const MAX_LEN: usize = 8192;
/// Prefetching fewer shards than this saves less time than a thread and a write take.
const MIN_CHANGE: usize = 32;

fn key() -> Key {
    note_key(blake3::hash(b"the route of shards").into())
}

pub(super) fn is_stored(entries: &Entries) -> bool {
    entries.contains(&key())
}

pub(super) fn stored(entries: &Entries) -> Vec<Key> {
    let Some(entry) = entries.get(&key()) else {
        return Vec::new();
    };
    let (keys, _) = entry.data().as_chunks();
    keys[..keys.len().min(MAX_LEN)].to_vec()
}

/// This launch's route. A shard that is closed and opened again is in it twice.
pub(super) struct RouteRecorder(Mutex<Vec<Key>>);

impl Default for RouteRecorder {
    fn default() -> Self {
        Self(Mutex::new(Rank::ShardRoute, Vec::new()))
    }
}

impl RouteRecorder {
    pub(super) fn push(&self, shard: Key) {
        let mut used = self.0.lock();
        if used.len() < MAX_LEN {
            used.push(shard);
        }
    }

    /// Replaces the stored route, unless that is close enough to this launch's so far.
    pub(super) fn store(&self, entries: &Entries) -> Result<(), Error> {
        let mut used = self.0.lock().clone();
        if used.len() < MIN_CHANGE {
            return Ok(());
        }
        let stored = stored(entries);
        let (listed, mut seen) = (stored.iter().collect::<HashSet<_>>(), HashSet::new());
        used.retain(|key| seen.insert(*key) && (listed.contains(key) || entries.contains(key)));
        if is_outdated(&stored, &used) {
            return entries.put(key(), &[], used.as_flattened());
        }
        entries.touch(&key());
        Ok(())
    }
}

/// Counts the shards that `stored` lacks, and those that it would have had prefetched for nothing.
/// Their order does not count, since threads change it in every launch.
fn is_outdated(stored: &[Key], used: &[Key]) -> bool {
    let used: HashSet<_> = used.iter().collect();
    let passed = stored.iter().rposition(|key| used.contains(key));
    let shared = stored.iter().filter(|key| used.contains(key)).count();
    let skipped = passed.map_or(0, |last| last + 1) - shared;
    let lacking = used.len().saturating_sub(shared);
    used.len() >= MIN_CHANGE && (lacking >= MIN_CHANGE.max(used.len() / 8) || skipped >= used.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys(numbers: impl Iterator<Item = u8>) -> Vec<Key> {
        numbers.map(|number| [number; 32]).collect()
    }

    #[test]
    fn a_repeat_in_any_order_a_shorter_launch_and_a_small_change_keep_the_route() {
        let stored = keys(0..200);
        let reversed = keys((0..200).rev());
        for used in [
            keys(0..200),
            reversed,
            keys(0..40),
            keys(20..220),
            keys(199..200),
        ] {
            assert!(!is_outdated(&stored, &used));
        }
    }

    #[test]
    fn a_longer_launch_another_one_and_one_that_skips_most_replace_the_route() {
        let stored = keys(0..200);
        for used in [keys(0..240), keys(200..240), keys((0..200).step_by(4))] {
            assert!(is_outdated(&stored, &used));
        }
    }
}
