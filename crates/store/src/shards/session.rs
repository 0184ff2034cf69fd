//! Shards from open to close.

use std::sync::Arc;

use pipewarm_core::container::PayloadKind;
use pipewarm_core::identity::DeviceIdentity;

use super::driver::ShardDriver;
use super::pool::{Pool, Reading};
use crate::pack::Packs;
use crate::{Error, Flusher, Options, Reason, Report, Saved};

/// A pool's link to its packs. Dropping it saves.
pub struct Shards<D: ShardDriver> {
    pool: Arc<Pool<D>>,
    open: bool,
}

impl<D: ShardDriver> Shards<D> {
    /// `driver` is an error, which may be empty, for a back end that has no pipeline cache.
    pub fn open(
        options: &Options,
        kind: PayloadKind,
        identity: DeviceIdentity,
        driver: Result<D, &str>,
        reading: Reading,
    ) -> Result<Self, Error> {
        let packs = Packs::open(options, kind, Some(identity))?;
        let driver = driver
            .ok()
            .filter(|_| packs.report().reason() != Some(Reason::Disabled));
        Ok(Self {
            pool: Arc::new(Pool::new(driver, packs, reading)),
            open: true,
        })
    }

    /// What lends the shards.
    pub fn pool(&self) -> &Arc<Pool<D>> {
        &self.pool
    }

    /// What opening found.
    pub fn report(&self) -> &Report {
        self.pool.packs.report()
    }

    /// A handle that saves from any thread.
    pub fn flusher(&self) -> Flusher {
        Flusher::default()
    }

    /// Ends an extended guard span, as survived.
    pub fn confirm(&self) {}

    /// Saves what is new.
    pub fn save(&self) -> Result<Saved, Error> {
        let collected = self.pool.collect();
        let saved = self.pool.packs.save();
        collected.and(saved)
    }

    /// Saves for the last time, and destroys the shards.
    pub fn close(&mut self) -> Result<Saved, Error> {
        let saved = self.save();
        self.discard();
        self.pool.packs.tidy();
        saved
    }

    /// Destroys the shards without reading them.
    pub fn discard(&mut self) {
        self.open = false;
        self.pool.close();
    }
}

impl<D: ShardDriver> Drop for Shards<D> {
    fn drop(&mut self) {
        if self.open
            && let Err(error) = self.close()
        {
            log::warn!("the cache was not saved: {error}");
        }
    }
}
