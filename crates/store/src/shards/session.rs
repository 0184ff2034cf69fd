//! Opening, saving and closing a sharded cache.

use std::sync::Arc;
use std::time::Instant;

use pipewarm_core::container::PayloadKind;
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::internal::guard::CacheMode;

use super::driver::ShardDriver;
use super::inherited::Inherited;
use super::load::Loader;
use super::pool::{Pool, ReadBack};
use super::shard::Throttle;
use crate::fs::lock::Deadline;
use crate::guard::Guard;
use crate::location::{Disabled, Location, SavingOff};
use crate::pack::{Key, Packs};
use crate::save::mutex::Save;
use crate::save::schedule::SaveScheduler;
use crate::{Error, Flusher, Options, Report, Saved};

/// A pool of shards, and the saving of it. Dropping it saves.
pub struct Shards<D: ShardDriver> {
    saving: SaveScheduler<Saver<D>>,
    pool: Arc<Pool<D>>,
    warnings: Vec<String>,
}

impl<D: ShardDriver> Shards<D> {
    /// For a back end that has no pipeline cache, `driver` is the reason, which may be empty.
    pub fn open(
        options: &Options,
        kind: PayloadKind,
        identity: DeviceIdentity,
        driver: Result<D, &str>,
        read_back_mode: ReadBack,
    ) -> Result<Self, Error> {
        let started = Instant::now();
        let location = Location::new(options, kind, identity)?;
        let location = driver
            .as_ref()
            .map_err(|detail| Disabled::unsupported(detail))
            .and(location);
        let mut inherited = Inherited::default();
        let shipped = &options.shipped_shards;
        let mut warnings = Vec::new();
        let (guard, allowed, packs) = match location {
            Ok(location) => {
                let listing = location.listing();
                let guard = Guard::begin(&location, &listing);
                inherited = Inherited::open(&location, &listing, guard.verdict());
                let mut packs = Packs::open_at(location, &listing, guard.verdict(), started);
                warnings = packs.add_shipped(shipped, guard.verdict());
                let allowed = guard.verdict().cache_mode != CacheMode::Disabled;
                (guard, allowed, packs)
            }
            Err(disabled) => {
                // Without a folder there is no crash guard, which shipped shards need as much as any.
                if disabled.allows_cache() && !shipped.is_empty() {
                    warnings.push(format!("shipped shards are not used: {}", disabled.miss));
                }
                (
                    Guard::default(),
                    disabled.allows_cache(),
                    Packs::disabled(kind, disabled, started),
                )
            }
        };
        let loader = driver
            .ok()
            .filter(|_| allowed)
            .map(|driver| Loader::new(driver, guard.clone(), &packs, inherited));
        if packs.report().is_warm() {
            guard.begin_startup_if_enabled();
        }
        let off = packs.off().is_some();
        let pool = Arc::new(Pool::new(loader, packs, read_back_mode));
        let saver = Saver {
            pool: Some(Arc::clone(&pool)),
            guard: guard.clone(),
        };
        Ok(Self {
            saving: SaveScheduler::start(saver, guard, options, off),
            pool,
            warnings,
        })
    }

    /// Why some files of shipped shards are not used.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// A hash that stands for the files of shipped shards in use, if there are any.
    pub fn shipped_digest(&self) -> Option<Key> {
        self.pool.packs.shipped_digest()
    }

    /// The pool that hands out the shards.
    pub fn pool(&self) -> &Arc<Pool<D>> {
        &self.pool
    }

    /// The outcome of opening the packs.
    pub fn report(&self) -> &Report {
        self.pool.packs.report()
    }

    /// This launch's crash guard.
    pub fn guard(&self) -> &Guard {
        self.saving.guard()
    }

    /// A handle that saves from any thread.
    pub fn flusher(&self) -> Flusher {
        self.saving.flusher()
    }

    /// Saves what is new.
    pub fn save(&self) -> Result<Saved, Error> {
        self.saving.save(false)
    }

    /// Whether saving is on. A save may still fail.
    pub fn can_save(&self) -> bool {
        self.pool.packs.off().is_none() && !self.guard().was_cleared()
    }

    /// Whether what is compiled now is unlikely to be kept, for want of a disk to write to.
    pub fn is_out_of_space(&self) -> bool {
        self.pool.packs.is_out_of_space()
    }

    /// Saves what is new without waiting for a repack, and keeps the autosave out of the driver from now on.
    pub fn save_at_exit(&self) -> Result<Saved, Error> {
        self.stop_autosave();
        if !self.can_save() {
            return Ok(Saved::Off);
        }
        let collected = self.pool.collect(Throttle::Off);
        collected.and(self.pool.packs.save_without_repack())
    }

    /// Waits for the autosave to leave the driver, and keeps it out from now on.
    pub fn stop_autosave(&self) {
        *self.pool.exiting.lock() = true;
    }

    /// Saves for the last time, repacks if that is due, and destroys the shards.
    pub fn close(&mut self) -> Result<Saved, Error> {
        self.saving.close()
    }

    /// Destroys the shards without reading them.
    pub fn discard(&mut self) {
        self.saving.discard();
    }
}

struct Saver<D: ShardDriver> {
    /// `None` once closed.
    pool: Option<Arc<Pool<D>>>,
    guard: Guard,
}

impl<D: ShardDriver> Saver<D> {
    fn pool(&self) -> Result<&Pool<D>, Error> {
        let pool = self.pool.as_deref().ok_or(Error::Closed)?;
        match pool.packs.off() {
            Some(off) => Err(off.error()),
            None if self.guard.was_cleared() => Err(SavingOff::CLEARED.error()),
            None => Ok(pool),
        }
    }
}

impl<D: ShardDriver> Save for Saver<D> {
    /// Only a close is `exclusive`, and a close has the time to repack.
    fn save(&mut self, _: Deadline<'_>, exclusive: bool) -> Result<Saved, Error> {
        let pool = self.pool()?;
        let collected = pool.collect(Throttle::Off);
        let saved = pool.packs.save();
        if exclusive {
            pool.packs.maintain();
        }
        collected.and(saved)
    }

    fn poll(&mut self) -> Result<Option<u64>, Error> {
        let pool = self.pool()?;
        let collected = pool.collect(Throttle::On);
        // One shard that cannot be read does not keep the others from the disk.
        pool.packs
            .pending()
            .map_or(collected.map(|()| None), |pending| Ok(Some(pending)))
    }

    fn write(&mut self, _: Deadline<'_>) -> Result<Saved, Error> {
        let packs = &self.pool()?.packs;
        let saved = packs.save();
        packs.maintain();
        saved
    }

    fn close(&mut self) {
        if let Some(pool) = self.pool.take() {
            pool.close();
        }
    }
}
