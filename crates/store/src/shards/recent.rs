//! Which shards stay open.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use pipewarm_core::pack::Key;

/// Enough for an engine that creates each material's pipelines together, on many threads.
const LEAST_OPEN: usize = 16;
const MOST_OPEN: usize = 1024;

/// The shards that were used last. There is room for one more each time that one has to be opened
/// again, since reading a growing shard back after every pipeline would be quadratic.
pub(super) struct Recent<T> {
    open: HashMap<Key, (Arc<T>, u64)>,
    /// The first bytes of the keys that have been closed.
    closed: HashSet<u64>,
    room: usize,
    clock: u64,
}

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self {
            open: HashMap::new(),
            closed: HashSet::new(),
            room: LEAST_OPEN,
            clock: 0,
        }
    }
}

pub(super) fn short(key: &Key) -> u64 {
    key.first_chunk().copied().map_or(0, u64::from_le_bytes)
}

impl<T> Recent<T> {
    pub(super) fn get(&self, key: &Key) -> Option<Arc<T>> {
        self.open.get(key).map(|(shard, _)| Arc::clone(shard))
    }

    pub(super) fn get_or_add(&mut self, key: Key, new: impl FnOnce() -> T) -> Arc<T> {
        self.clock += 1;
        let (shard, used) = self.open.entry(key).or_insert_with(|| {
            if self.closed.remove(&short(&key)) {
                self.room = MOST_OPEN.min(self.room + 1);
            }
            (Arc::new(new()), 0)
        });
        *used = self.clock;
        Arc::clone(shard)
    }

    /// If there are too many, the one that nobody holds and that has been unused for longest.
    pub(super) fn surplus(&self) -> Option<Arc<T>> {
        if self.open.len() <= self.room {
            return None;
        }
        let idle = self
            .open
            .values()
            .filter(|(shard, _)| Arc::strong_count(shard) == 1);
        idle.min_by_key(|(_, used)| *used)
            .map(|(shard, _)| Arc::clone(shard))
    }

    pub(super) fn remove(&mut self, key: &Key) -> Option<Arc<T>> {
        self.closed.insert(short(key));
        self.open.remove(key).map(|(shard, _)| shard)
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

    /// How often a shard is opened, and the most that are open at once.
    fn play(keys: impl Iterator<Item = u8>) -> (usize, usize) {
        let (mut recent, mut opened, mut most) = (Recent::default(), 0, 0);
        for key in keys.map(|key| [key; 32]) {
            recent.get_or_add(key, || (key, opened += 1));
            if let Some(surplus) = recent.surplus() {
                recent.remove(&surplus.0);
            }
            most = most.max(recent.all().len());
        }
        (opened, most)
    }

    #[test]
    fn shards_that_are_used_once_do_not_pile_up() {
        assert_eq!(play(0..=255), (256, LEAST_OPEN));
    }

    #[test]
    fn shards_that_take_turns_are_opened_at_most_twice() {
        let (opened, _) = play((0..100).cycle().take(5000));
        assert!(opened <= 200, "{opened}");
    }
}
