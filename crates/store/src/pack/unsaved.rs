//! What the next save will write.

use std::collections::BTreeMap;
use std::sync::Arc;

use pipewarm_core::pack::{Entry, Key, Row, RowKind};

/// A row, with its entry if it has one.
pub(super) type Record = (Row, Option<Arc<Entry>>);

#[derive(Default)]
pub(super) struct Unsaved {
    records: BTreeMap<(Key, RowKind, u64), Record>,
    /// The size of the entries.
    bytes: u64,
    /// Counts every change.
    revision: u64,
}

fn place(row: &Row) -> (Key, RowKind, u64) {
    (row.key, row.kind, row.id)
}

impl Unsaved {
    pub(super) fn add(&mut self, row: Row, entry: Option<Entry>) {
        if row.kind == RowKind::Removal {
            // The removal stays all the same: a save may be writing that entry just now.
            self.take((row.key, RowKind::Entry, row.id));
        }
        self.bytes += entry.as_ref().map_or(0, |_| row.len.into());
        self.revision += 1;
        self.records.insert(place(&row), (row, entry.map(Arc::new)));
    }

    /// The row is on disk, or need not be.
    pub(super) fn saved(&mut self, row: &Row) {
        self.take(place(row));
    }

    fn take(&mut self, place: (Key, RowKind, u64)) {
        if let Some((row, Some(_))) = self.records.remove(&place) {
            self.bytes -= u64::from(row.len);
        }
    }

    pub(super) fn of(&self, key: &Key) -> impl Iterator<Item = &Record> {
        let all = (*key, RowKind::Entry, 0)..=(*key, RowKind::Use, u64::MAX);
        self.records.range(all).map(|(_, record)| record)
    }

    pub(super) fn all(&self) -> Vec<Record> {
        self.records.values().cloned().collect()
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// `None` if there is nothing to save. Otherwise a number that changes with each addition.
    pub(super) fn revision(&self) -> Option<u64> {
        (!self.records.is_empty()).then_some(self.revision)
    }
}
