//! The binaries of shader objects. They take no cache, so each is an entry that is used as it is.
//!
//! An entry has a shard's key and a shard's place in the crash guard, so notes, eviction and a
//! crash treat it as they do a shard.

use pipewarm_core::internal::guard::Site;

use super::driver::ShardDriver;
use super::load::{BINARY_MAGIC, suspect};
use super::pool::{Pool, hashed};
use super::shard::{CacheResult, User};

impl<D: ShardDriver> Pool<D> {
    /// Gives `create` what is stored under `key`, unless the guard withholds it.
    pub fn with_binary<T>(
        &self,
        key: &[u8],
        user: User,
        create: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Option<T> {
        let (key, loader) = (hashed(key), self.loader.as_ref()?);
        let mut found = loader.inherited.find(&key, &self.packs);
        let entry = found.entries.pop()?;
        if loader.guard.is_blocked(&suspect(&entry)) {
            return None;
        }
        let span = loader.enter(user, Site::Use, Some(&suspect(&entry)));
        let created = create(entry.data().strip_prefix(BINARY_MAGIC)?)?;
        drop(span);
        if found.rows.is_empty() {
            // The entry is in the folder of a former name, and is saved as the app's own.
            let _ = self.packs.put(key, entry.references(), entry.data());
        } else if user == User::Program {
            self.packs.mark_used(&found.rows);
        }
        Some(created)
    }

    /// Stores what `read` takes from the driver, in place of whatever `key` has.
    pub fn put_binary(
        &self,
        key: &[u8],
        user: User,
        read: impl FnOnce() -> Option<Vec<u8>>,
    ) -> CacheResult {
        let Some(loader) = &self.loader else {
            return CacheResult::Uncached;
        };
        if !self.packs.is_writable() {
            return CacheResult::Miss;
        }
        // No stored byte is in play, so a driver that crashes here is one to ask for nothing.
        let span = loader.enter(user, Site::Empty, None);
        let Some(data) = read() else {
            return CacheResult::Uncached;
        };
        drop(span);
        let key = hashed(key);
        let old = loader.inherited.find(&key, &self.packs);
        let is_rebuilt = old
            .entries
            .iter()
            .any(|it| !it.references().is_empty() || loader.guard.is_blocked(&suspect(it)));
        let age = match user {
            User::Program => 0,
            User::Replay { age } => age,
        };
        let (own, data) = (is_rebuilt.then_some(key), [BINARY_MAGIC, &data].concat());
        match self
            .packs
            .replace(&old.rows, key, own.as_slice(), &data, age)
        {
            Ok(_) => {
                self.journal(None, user);
                CacheResult::Miss
            }
            Err(error) => {
                log::warn!("a shader's binary was not kept: {error}");
                CacheResult::Uncached
            }
        }
    }
}
