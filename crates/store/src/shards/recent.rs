//! Which shards stay open.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use pipewarm_core::pack::Key;

/// Enough for an engine that creates each material's pipelines together, on many threads.
const LEAST_OPEN: usize = 16;
const MOST_OPEN: usize = 1024;
/// The first this many bytes that are loaded stay open too, which keeps closing them out of a start.
const FIRST_BYTES: usize = 8 << 20;

/// The shards that were used last. There is room for one more each time that one has to be opened
/// again, since reading a growing shard back after every pipeline would be quadratic.
pub(super) struct Recent<T> {
    /// Each with the time of its last use.
    open: HashMap<Key, (Arc<T>, u64)>,
    by_time: BTreeMap<u64, Key>,
    time: u64,
    /// The first bytes of the keys that have been closed.
    closed: HashSet<u64>,
    extra_room: usize,
    loaded_bytes: usize,
}

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self {
            open: HashMap::new(),
            by_time: BTreeMap::new(),
            time: 0,
            closed: HashSet::new(),
            extra_room: 0,
            loaded_bytes: 0,
        }
    }
}

fn short(key: &Key) -> u64 {
    key.first_chunk().copied().map_or(0, u64::from_le_bytes)
}

impl<T> Recent<T> {
    pub(super) fn get(&self, key: &Key) -> Option<Arc<T>> {
        self.open.get(key).map(|(shard, _)| Arc::clone(shard))
    }

    pub(super) fn get_or_add(&mut self, key: Key, new: impl FnOnce() -> T) -> Arc<T> {
        let (shard, used) = self.open.entry(key).or_insert_with(|| {
            self.extra_room += usize::from(self.closed.remove(&short(&key)));
            (Arc::new(new()), 0)
        });
        self.time += 1;
        self.by_time.remove(&std::mem::replace(used, self.time));
        self.by_time.insert(self.time, key);
        Arc::clone(shard)
    }

    /// A shard has been given this many stored bytes.
    pub(super) fn loaded(&mut self, bytes: usize) {
        self.loaded_bytes = self.loaded_bytes.saturating_add(bytes);
        self.extra_room += usize::from(bytes > 0 && self.loaded_bytes <= FIRST_BYTES);
    }

    /// If there are too many, the one that nobody holds and that has been unused for longest.
    pub(super) fn surplus(&self) -> Option<Arc<T>> {
        if self.open.len() <= MOST_OPEN.min(LEAST_OPEN + self.extra_room) {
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
        self.closed.insert(short(key));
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

    /// How often a shard is opened, and the most that are open at once.
    fn play(keys: impl Iterator<Item = u8>) -> (usize, usize) {
        let (mut recent, mut opened, mut most) = (Recent::default(), 0, 0);
        for key in keys.map(|key| [key; 32]) {
            recent.get_or_add(key, || (key, opened += 1));
            recent.loaded(1 << 20);
            if let Some(surplus) = recent.surplus() {
                recent.remove(&surplus.0);
            }
            most = most.max(recent.all().len());
        }
        (opened, most)
    }

    #[test]
    fn shards_that_are_used_once_do_not_pile_up() {
        assert_eq!(play(0..=255), (256, LEAST_OPEN + 8));
    }

    #[test]
    fn shards_that_take_turns_are_opened_at_most_twice() {
        let (opened, _) = play((0..100).cycle().take(5000));
        assert!(opened <= 200, "{opened}");
    }
}
