//! The shards in the folders of an app's former names. One that is used is saved as the app's own.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pipewarm_core::internal::guard::{CacheMode, Verdict};
use pipewarm_core::internal::pack::Key;

use crate::former;
use crate::fs::names::FileName;
use crate::location::Location;
use crate::pack::{Entries, Lookup, Packs};

#[derive(Default)]
pub(super) struct Inherited {
    packs: Vec<Packs>,
    is_off: AtomicBool,
}

impl Inherited {
    /// The guard cannot set another folder's packs aside, so none is read while a crash is unexplained.
    pub(super) fn open(location: &Location, listing: &[FileName], verdict: &Verdict) -> Self {
        if !listing.is_empty() {
            former::record(location);
        }
        if verdict.unresolved || verdict.cache_mode != CacheMode::Stored {
            return Self::default();
        }
        let label = location.stem.label;
        let sources = former::sources(&location.options).into_iter();
        let opened =
            sources.flat_map(|options| Packs::open(&options, label.kind, Some(label.identity)));
        Self {
            packs: opened.filter(|packs| packs.report().is_warm()).collect(),
            is_off: AtomicBool::new(false),
        }
    }

    fn packs(&self) -> impl Iterator<Item = &Packs> {
        self.packs.iter().filter(|_| !self.is_off.load(Relaxed))
    }

    pub(super) fn contains(&self, key: &Key) -> bool {
        self.packs().any(|packs| packs.contains(key))
    }

    /// The key's entries in `own`, or else the inherited ones, which have no rows.
    pub(super) fn find(&self, key: &Key, own: &Entries) -> Lookup {
        let mut found = own.find(key);
        if found.rows.is_empty() {
            found
                .entries
                .extend(self.packs().flat_map(|packs| packs.find(key).entries));
        }
        found
    }

    /// A shard that makes creation fail cannot be removed from another folder, so that folder is read no more.
    pub(super) fn reject(&self, key: &Key) {
        if self.contains(key) {
            self.is_off.store(true, Relaxed);
        }
    }
}
