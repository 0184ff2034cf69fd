//! What the next save will write.

use std::collections::BTreeMap;
use std::sync::Arc;

use pipewarm_core::internal::pack::{Entry, Key, Row, RowKind};

/// A row, with its entry if it has one.
pub(super) type Record = (Row, Option<Arc<Entry>>);

#[derive(Default)]
pub(super) struct Unsaved {
    /// Each record, with the revision that added it.
    records: BTreeMap<(Key, RowKind, u64), (u64, Record)>,
    /// The total size of the entries.
    bytes: u64,
    /// A count of the additions, by which the autosave tells that something is new.
    revision: u64,
}

fn slot(row: &Row) -> (Key, RowKind, u64) {
    (row.key, row.kind, row.id)
}

impl Unsaved {
    pub(super) fn add(&mut self, row: Row, entry: Option<Entry>) {
        if row.kind == RowKind::Removal {
            // The removal row is kept even so, since a save may be writing that entry right now.
            self.take((row.key, RowKind::Entry, row.id));
        }
        self.bytes += entry.as_ref().map_or(0, |_| row.len.into());
        self.revision += 1;
        self.records
            .insert(slot(&row), (self.revision, (row, entry.map(Arc::new))));
    }

    /// Forgets a row that a save has written, or found needless.
    pub(super) fn saved(&mut self, row: &Row) {
        self.take(slot(row));
    }

    fn take(&mut self, slot: (Key, RowKind, u64)) {
        if let Some((_, (row, Some(_)))) = self.records.remove(&slot) {
            self.bytes -= u64::from(row.len);
        }
    }

    pub(super) fn of(&self, key: &Key) -> impl Iterator<Item = &Record> {
        let all = (*key, RowKind::Entry, 0)..=(*key, RowKind::Use, u64::MAX);
        self.records.range(all).map(|(_, (_, record))| record)
    }

    pub(super) fn all(&self) -> Vec<Record> {
        self.since(0)
    }

    /// The records that were added after `revision`.
    pub(super) fn since(&self, revision: u64) -> Vec<Record> {
        let newer = self.records.values().filter(|(added, _)| *added > revision);
        newer.map(|(_, record)| record.clone()).collect()
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// `None` if there is nothing to save. Otherwise a number that changes with each addition.
    pub(super) fn revision(&self) -> Option<u64> {
        (!self.records.is_empty()).then_some(self.revision)
    }
}
