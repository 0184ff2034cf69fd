//! The LRU list that chooses which shards stay open.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use pipewarm_core::internal::pack::Key;

/// Enough for an engine that creates each material's pipelines together, on many threads.
const MIN_OPEN: usize = 16;
const MAX_OPEN: usize = 1024;
/// Shards within the first this many loaded bytes stay open too, so that startup evicts none.
const STARTUP_BYTES: usize = 8 << 20;

/// The open shards. The capacity grows by one whenever an evicted shard is opened again, since
/// reading a growing shard back after every pipeline would take quadratic time.
pub(super) struct Lru<T> {
    /// Each shard, with the value of `time` at its last use.
    open: HashMap<Key, (Arc<T>, u64)>,
    by_time: BTreeMap<u64, Key>,
    time: u64,
    /// The first 8 bytes of each evicted key.
    closed: HashSet<u64>,
    extra_capacity: usize,
    loaded_bytes: usize,
}

impl<T> Default for Lru<T> {
    fn default() -> Self {
        Self {
            open: HashMap::new(),
            by_time: BTreeMap::new(),
            time: 0,
            closed: HashSet::new(),
            extra_capacity: 0,
            loaded_bytes: 0,
        }
    }
}

fn key_prefix(key: &Key) -> u64 {
    key.first_chunk().copied().map_or(0, u64::from_le_bytes)
}

impl<T> Lru<T> {
    pub(super) fn get(&self, key: &Key) -> Option<Arc<T>> {
        self.open.get(key).map(|(shard, _)| Arc::clone(shard))
    }

    pub(super) fn get_or_add(&mut self, key: Key, new: impl FnOnce() -> T) -> Arc<T> {
        let (shard, used) = self.open.entry(key).or_insert_with(|| {
            self.extra_capacity += usize::from(self.closed.remove(&key_prefix(&key)));
            (Arc::new(new()), 0)
        });
        self.time += 1;
        self.by_time.remove(&std::mem::replace(used, self.time));
        self.by_time.insert(self.time, key);
        Arc::clone(shard)
    }

    /// Notes that a shard was created from this many stored bytes.
    pub(super) fn loaded(&mut self, bytes: usize) {
        self.loaded_bytes = self.loaded_bytes.saturating_add(bytes);
        self.extra_capacity += usize::from(bytes > 0 && self.loaded_bytes <= STARTUP_BYTES);
    }

    /// If too many shards are open, the least recently used one that nobody holds.
    pub(super) fn victim(&self) -> Option<Arc<T>> {
        if self.open.len() <= MAX_OPEN.min(MIN_OPEN + self.extra_capacity) {
            return None;
        }
        let oldest_first = self.by_time.values().filter_map(|key| self.open.get(key));
        oldest_first
            .map(|(shard, _)| shard)
            .find(|it| Arc::strong_count(it) == 1)
            .cloned()
    }

    pub(super) fn remove(&mut self, key: &Key) -> Option<Arc<T>> {
        let (shard, used) = self.open.remove(key)?;
        self.by_time.remove(&used);
        self.closed.insert(key_prefix(key));
        Some(shard)
    }

    pub(super) fn all(&self) -> Vec<Arc<T>> {
        self.open
            .values()
            .map(|(shard, _)| Arc::clone(shard))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns how many opens there were, and the most shards that were open at once.
    fn play(keys: impl Iterator<Item = u8>) -> (usize, usize) {
        let (mut lru, mut opened, mut most) = (Lru::default(), 0, 0);
        for key in keys.map(|key| [key; 32]) {
            lru.get_or_add(key, || (key, opened += 1));
            lru.loaded(1 << 20);
            if let Some(victim) = lru.victim() {
                lru.remove(&victim.0);
            }
            most = most.max(lru.all().len());
        }
        (opened, most)
    }

    #[test]
    fn shards_that_are_used_once_do_not_pile_up() {
        assert_eq!(play(0..=255), (256, MIN_OPEN + 8));
    }

    #[test]
    fn shards_that_take_turns_are_opened_at_most_twice() {
        let (opened, _) = play((0..100).cycle().take(5000));
        assert!(opened <= 200, "{opened}");
    }
}
