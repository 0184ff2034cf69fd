//! Small entries that say something about shards, and so must not be saved before them.

use std::collections::HashMap;
use std::sync::Mutex;

use pipewarm_core::pack::Key;

use crate::Error;
use crate::pack::Entries;
use crate::sync::lock;

#[derive(Clone, PartialEq)]
struct Note {
    shard: Option<Key>,
    data: Vec<u8>,
}

/// What a note's key ends with, and no shard's, which is a hash.
const ENDING: &[u8] = b"pw note\0";

pub(super) fn is_note(key: &Key) -> bool {
    key.ends_with(ENDING)
}

fn stored_key(mut key: Key) -> Key {
    key[size_of::<Key>() - ENDING.len()..].copy_from_slice(ENDING);
    key
}

/// The notes that wait for the open shards to be read back.
#[derive(Default)]
pub(super) struct Notes(Mutex<HashMap<Key, Note>>);

impl Notes {
    pub(super) fn put(&self, key: &Key, shard: Option<Key>, data: &[u8]) {
        lock(&self.0).insert(
            stored_key(*key),
            Note {
                shard,
                data: data.to_vec(),
            },
        );
    }

    pub(super) fn get(&self, key: &Key, entries: &Entries) -> Option<Vec<u8>> {
        let key = &stored_key(*key);
        let waiting = lock(&self.0).get(key).map(|note| note.data.clone());
        waiting.or_else(|| Some(entries.get(key)?.data().to_vec()))
    }

    /// Runs `read_back`, and if it has read everything, adds the notes from before it to the entries.
    pub(super) fn after(
        &self,
        entries: &Entries,
        read_back: impl FnOnce() -> Result<bool, Error>,
    ) -> Result<(), Error> {
        let earlier = lock(&self.0).clone();
        if !read_back()? {
            return Ok(());
        }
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
