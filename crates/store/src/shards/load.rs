//! From a key's entries to a cache, under the crash guard.
//!
//! The guard's suspect is an entry's checksum, so what is rebuilt in place of a fatal shard is
//! loaded at once. That one refers to its own key, which is then the suspect: a shard that is fatal
//! however it is rebuilt stays out for the guard's whole term.

use std::sync::Arc;

use pipewarm_core::guard::Site;
use pipewarm_core::pack::{Entry, Key};

use super::driver::ShardDriver;
use super::notes::is_note;
use super::shard::{Kept, Opened};
use crate::guard::{Guard, OpenSpan};
use crate::miss::Miss;
use crate::pack::Entries;

pub(super) struct Loader<D> {
    pub(super) driver: D,
    pub(super) guard: Guard,
}

fn suspect(entry: &Entry) -> Key {
    entry
        .references()
        .first()
        .copied()
        .unwrap_or_else(|| entry.checksum())
}

impl<D: ShardDriver> Loader<D> {
    /// After a death, the driver is first given an empty cache, and a shard that had no part in it.
    /// One that dies on anything then shows that at once, and not one shard at a time.
    pub(super) fn new(driver: D, guard: Guard, entries: &Entries) -> Self {
        let loader = Self { driver, guard };
        let (guard, verdict) = (&loader.guard, loader.guard.verdict());
        if verdict.pending {
            drop(loader.empty());
        }
        if !verdict.watched.is_empty() {
            let is_clear = |entry: &Arc<Entry>| {
                !guard.watches(&suspect(entry)) && !guard.withholds(&suspect(entry))
            };
            let shards = entries.list().into_iter().filter(|it| !is_note(&it.key));
            let other = shards.filter_map(|it| entries.get(&it.key)).find(is_clear);
            drop(other.map(|entry| loader.seeded(&[entry])));
        }
        loader
    }

    fn empty(&self) -> Result<(D::Cache, Option<usize>), Miss> {
        let _span = self.guard.enter(Site::Empty, None);
        // SAFETY: there is no data.
        unsafe { self.driver.create(&[]) }
    }

    /// There is at least one entry. Until there has been a death, the loan's span covers this too,
    /// which halves the guard's writes.
    fn seeded(&self, entries: &[Arc<Entry>]) -> Result<(D::Cache, Option<usize>), Miss> {
        let payloads: Vec<_> = entries.iter().map(|entry| entry.data()).collect();
        let _span = self
            .guard
            .verdict()
            .pending
            .then(|| self.guard.enter(Site::Load, Some(&suspect(&entries[0]))));
        // SAFETY: each entry is a shard's, and has passed a checksum that covers this driver's identity.
        unsafe { self.driver.create(&payloads) }
    }

    /// The span of a loan of a shard that was given stored bytes.
    pub(super) fn in_use(&self, suspect: &Key) -> OpenSpan {
        self.guard.enter(Site::Use, Some(suspect))
    }

    /// The key's stored shard, with the span of its first loan; failing that, an empty one; failing
    /// that, none.
    pub(super) fn load(
        &self,
        key: &Key,
        entries: &Entries,
    ) -> (Option<Opened<D::Cache>>, Kept, Option<OpenSpan>) {
        let found = entries.find(key);
        let stored = &found.entries;
        let withheld = stored
            .iter()
            .any(|entry| self.guard.withholds(&suspect(entry)));
        let mut kept = Kept {
            rows: found.rows,
            rebuilt: withheld || stored.iter().any(|entry| !entry.references().is_empty()),
            ..Kept::default()
        };
        let suspect = stored.first().filter(|_| !withheld).map(|it| suspect(it));
        let span = suspect.map(|suspect| self.in_use(&suspect));
        match suspect.map(|_| self.seeded(stored)) {
            Some(Ok((cache, size))) => {
                kept.held = stored.iter().map(|it| it.data().len()).max().unwrap_or(0);
                kept.seen = size;
                // Entries that were merged are stored as one on a day that has a pack to write anyway.
                let rewrite = entries.mark_used(&kept.rows) && stored.len() > 1;
                kept.size = size.filter(|_| !rewrite);
                return (Some(Opened { cache, suspect }), kept, span);
            }
            Some(Err(miss)) => {
                log::warn!("a shard was not loaded: {miss}");
                // That says nothing about the data, so what is compiled now goes beside it.
                if miss.out_of_memory {
                    kept.rows.clear();
                }
            }
            None if withheld => log::warn!("a shard is not loaded, since the driver died on it"),
            None => {}
        }
        drop(span);
        let Ok((cache, size)) = self.empty() else {
            return (None, kept, None);
        };
        (kept.size, kept.seen) = (size, size);
        (
            Some(Opened {
                cache,
                suspect: None,
            }),
            kept,
            None,
        )
    }
}
