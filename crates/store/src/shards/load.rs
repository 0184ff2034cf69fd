//! Creating a cache from a key's entries, under the crash guard.
//!
//! The guard knows a shard by its entry's checksum, so a shard rebuilt after a crash is not
//! skipped. A rebuilt entry refers to its own key, and the guard then knows it by that key. So a
//! shard that crashes the driver however it is rebuilt stays skipped for the whole backoff.

use std::sync::Arc;

use pipewarm_core::internal::guard::Site;
use pipewarm_core::internal::pack::{Entry, Key};

use super::driver::ShardDriver;
use super::inherited::Inherited;
use super::shard::{LoadedCache, ShardState, User};
use crate::guard::{Guard, OpenSpan};
use crate::miss::Miss;
use crate::pack::{Entries, Lookup, is_note};

pub(super) struct Loader<D> {
    pub(super) driver: D,
    pub(super) guard: Guard,
    pub(super) inherited: Inherited,
}

/// The start of a shader object's entry. A shard starts with its header's length, which is never this.
pub(super) const BINARY_MAGIC: &[u8] = b"PWSHADER";

pub(super) fn suspect(entry: &Entry) -> Key {
    match entry.references() {
        [own_key, ..] => *own_key,
        [] => entry.checksum(),
    }
}

impl<D: ShardDriver> Loader<D> {
    /// After a crash, the driver is first given an empty cache, then a shard that is not a suspect.
    /// A driver that crashes on any cache shows that at once, and not one shard per launch.
    pub(super) fn new(driver: D, guard: Guard, entries: &Entries, inherited: Inherited) -> Self {
        let loader = Self {
            driver,
            guard,
            inherited,
        };
        let (guard, verdict) = (&loader.guard, loader.guard.verdict());
        if verdict.unresolved {
            drop(loader.empty(User::Program));
        }
        if !verdict.recent_suspects.is_empty() {
            let is_unsuspected = |entry: &Arc<Entry>| {
                !guard.is_recent_suspect(&suspect(entry)) && !guard.is_blocked(&suspect(entry))
            };
            let shards = entries.list().into_iter().filter(|it| !is_note(&it.key));
            let mut shards = shards.filter_map(|it| entries.get(&it.key));
            if let Some(entry) =
                shards.find(|it| !it.data().starts_with(BINARY_MAGIC) && is_unsuspected(it))
            {
                drop(loader.seeded(&[entry], User::Program));
            }
        }
        loader
    }

    fn empty(&self, user: User) -> Result<(D::Cache, Option<usize>), Miss> {
        let _span = self.enter(user, Site::Empty, None);
        // SAFETY: `create` asks only that each payload is this driver's, and there is none.
        unsafe { self.driver.create(&[]) }
    }

    /// Creates a cache from `entries`, which is not empty. It has a span of its own only after a
    /// crash. Otherwise the `ShardRef`'s span covers it, which halves the guard's writes.
    fn seeded(
        &self,
        entries: &[Arc<Entry>],
        user: User,
    ) -> Result<(D::Cache, Option<usize>), Miss> {
        let payloads: Vec<_> = entries.iter().map(|entry| entry.data()).collect();
        let after_crash = self.guard.verdict().unresolved;
        let _span = after_crash.then(|| self.enter(user, Site::Load, Some(&suspect(&entries[0]))));
        // SAFETY: each payload came from `read`, and its checksum covers this driver's identity.
        unsafe { self.driver.create(&payloads) }
    }

    /// Opens a span of the guard, unless the user is replay. Replay is nearly always inside the
    /// driver, so a kill during it says nothing about the shards, and it has a guard of its own.
    pub(super) fn enter(&self, user: User, site: Site, suspect: Option<&Key>) -> Option<OpenSpan> {
        (user == User::Program).then(|| self.guard.enter(site, suspect.map(|key| &key[..])))
    }

    /// Whether the key's stored shard would be loaded. Only with `verify` is damage looked for.
    pub(super) fn is_loadable(&self, key: &Key, entries: &Entries, verify: bool) -> bool {
        if !verify && self.guard.verdict().skipped.is_empty() {
            return entries.contains(key) || self.inherited.contains(key);
        }
        let stored = self.inherited.find(key, entries).entries;
        !stored.is_empty()
            && !stored
                .iter()
                .any(|entry| self.guard.is_blocked(&suspect(entry)))
    }

    /// Loads the shard that was `found`, with the span for its first use. If that fails the cache is
    /// empty, and if that fails too there is none.
    pub(super) fn load(
        &self,
        found: Lookup,
        entries: &Entries,
        user: User,
    ) -> (Option<LoadedCache<D::Cache>>, ShardState, Option<OpenSpan>) {
        let stored = &found.entries;
        let blocked = stored
            .iter()
            .any(|entry| self.guard.is_blocked(&suspect(entry)));
        let mut state = ShardState {
            rows: found.rows,
            rebuilt: blocked || stored.iter().any(|entry| !entry.references().is_empty()),
            ..ShardState::default()
        };
        let suspect = stored.first().filter(|_| !blocked).map(|it| suspect(it));
        let span = suspect.and_then(|suspect| self.enter(user, Site::Use, Some(&suspect)));
        match suspect.map(|_| self.seeded(stored, user)) {
            Some(Ok((cache, size))) => {
                state.payload_len = stored.iter().map(|it| it.data().len()).max().unwrap_or(0);
                state.queried_size = size;
                // Several entries are rewritten as one, on a day that writes a pack anyway.
                let rewrite =
                    user == User::Program && entries.mark_used(&state.rows) && stored.len() > 1;
                let is_inherited = state.rows.is_empty();
                state.size = size.filter(|_| !rewrite && !is_inherited);
                return (Some(LoadedCache { cache, suspect }), state, span);
            }
            Some(Err(miss)) => {
                log::warn!("a shard was not loaded: {miss}");
                // The stored entries may be fine, so the next entry must not replace them.
                if miss.out_of_memory {
                    state.rows.clear();
                }
            }
            None if blocked => log::warn!("a shard is not loaded, since the driver died on it"),
            None => {}
        }
        drop(span);
        let Ok((cache, size)) = self.empty(user) else {
            return (None, state, None);
        };
        (state.size, state.queried_size) = (size, size);
        let suspect = None;
        (Some(LoadedCache { cache, suspect }), state, None)
    }
}
