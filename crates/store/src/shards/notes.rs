//! Notes: small entries that describe shards, and so must not be saved before those shards.

use std::collections::{HashMap, HashSet};

use pipewarm_core::internal::pack::{Entry, Key};

use crate::Error;
use crate::pack::{Entries, is_note, note_key};
use crate::sync::{Mutex, Rank};

#[derive(Clone, PartialEq)]
struct Note {
    shard: Option<Key>,
    data: Vec<u8>,
    /// How many days the note is backdated.
    age: u32,
}

/// The note under `key` in packs of shards that no driver has open, unless its shard is gone.
pub fn saved_note(entries: &Entries, key: &Key) -> Option<Vec<u8>> {
    Notes::default().get(key, entries, |shard| entries.contains(shard))
}

#[derive(Default)]
struct Changes {
    /// The notes that wait for the open shards to be read back.
    waiting: HashMap<Key, Note>,
    /// The shards that have lost their contents. Their stored notes are void, and wait to be removed.
    lost: HashSet<Key>,
}

pub(super) struct Notes(Mutex<Changes>);

impl Default for Notes {
    fn default() -> Self {
        Self(Mutex::new(Rank::ShardNotes, Changes::default()))
    }
}

impl Notes {
    pub(super) fn put(&self, key: &Key, shard: Option<Key>, data: &[u8], age: u32) {
        let data = data.to_vec();
        self.0
            .lock()
            .waiting
            .insert(note_key(*key), Note { shard, data, age });
    }

    /// Voids every note so far about `shard`, so that none is taken for one about its replacement.
    pub(super) fn void(&self, shard: &Key) {
        let mut changes = self.0.lock();
        changes.waiting.retain(|_, note| note.shard != Some(*shard));
        changes.lost.insert(*shard);
    }

    /// The note under `key`, unless it is a stored one whose shard fails `is_loadable`.
    pub(super) fn get(
        &self,
        key: &Key,
        entries: &Entries,
        is_loadable: impl FnOnce(&Key) -> bool,
    ) -> Option<Vec<u8>> {
        let key = &note_key(*key);
        if let Some(note) = self.0.lock().waiting.get(key) {
            return Some(note.data.clone());
        }
        let entry = entries.get(key)?;
        match entry.references().first() {
            Some(shard) if self.0.lock().lost.contains(shard) => None,
            Some(shard) if !is_loadable(shard) => {
                self.0.lock().lost.insert(*shard);
                None
            }
            _ => Some(entry.data().to_vec()),
        }
    }

    /// Removes the stored notes about shards that have lost their contents.
    pub(super) fn remove_void(&self, entries: &Entries) {
        let lost = self.0.lock().lost.clone();
        if !lost.is_empty() {
            let is_void = |note: &Entry| note.references().iter().any(|shard| lost.contains(shard));
            for note in entries.list().iter().filter(|it| is_note(&it.key)) {
                if entries.get(&note.key).is_some_and(|entry| is_void(&entry)) {
                    entries.remove(&note.key);
                }
            }
            self.0.lock().lost.retain(|shard| !lost.contains(shard));
        }
    }

    /// Runs `read_back`. If it read every shard, the notes put before it began become entries.
    pub(super) fn commit_after(
        &self,
        entries: &Entries,
        read_back: impl FnOnce() -> Result<bool, Error>,
    ) -> Result<(), Error> {
        let waiting = self.0.lock().waiting.clone();
        self.remove_void(entries);
        if !read_back()? {
            return Ok(());
        }
        for (key, note) in waiting {
            entries.put_backdated(key, note.shard.as_slice(), &note.data, note.age)?;
            let waiting = &mut self.0.lock().waiting;
            if waiting.get(&key) == Some(&note) {
                waiting.remove(&key);
            }
        }
        Ok(())
    }
}
