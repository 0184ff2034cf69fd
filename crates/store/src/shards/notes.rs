//! Small entries that say something about shards, and so must not be saved before them.

use std::collections::HashMap;
use std::sync::Mutex;

use pipewarm_core::pack::Key;

use crate::Error;
use crate::pack::Entries;
use crate::sync::lock;

#[derive(Clone, PartialEq)]
pub(super) struct Note {
    pub(super) shard: Option<Key>,
    pub(super) data: Vec<u8>,
}

/// The notes that wait for the open shards to be read back.
#[derive(Default)]
pub(super) struct Notes(Mutex<HashMap<Key, Note>>);

impl Notes {
    pub(super) fn put(&self, key: Key, note: Note) {
        lock(&self.0).insert(key, note);
    }

    pub(super) fn get(&self, key: &Key, entries: &Entries) -> Option<Vec<u8>> {
        let waiting = lock(&self.0).get(key).map(|note| note.data.clone());
        waiting.or_else(|| Some(entries.get(key)?.data().to_vec()))
    }

    /// Runs `read_back`, and if it succeeds, adds the notes from before it to the entries.
    pub(super) fn after(
        &self,
        entries: &Entries,
        read_back: impl FnOnce() -> Result<(), Error>,
    ) -> Result<(), Error> {
        let earlier = lock(&self.0).clone();
        read_back()?;
        for (key, note) in earlier {
            entries.put(key, note.shard.as_slice(), &note.data)?;
            let mut waiting = lock(&self.0);
            if waiting.get(&key) == Some(&note) {
                waiting.remove(&key);
            }
        }
        Ok(())
    }
}
