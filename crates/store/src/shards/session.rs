//! Shards from open to close.

use std::sync::Arc;
use std::time::Instant;

use pipewarm_core::container::PayloadKind;
use pipewarm_core::guard::Given;
use pipewarm_core::identity::DeviceIdentity;

use super::driver::ShardDriver;
use super::load::Loader;
use super::pool::{Pool, Reading};
use super::shard::Haste;
use crate::disk::lock::Wait;
use crate::guard::Guard;
use crate::pack::Packs;
use crate::place::{Nowhere, Off, Place};
use crate::saving::schedule::Saving;
use crate::saving::turns::Save;
use crate::{Error, Flusher, Options, Report, Saved};

/// A pool's link to its packs. Dropping it saves.
pub struct Shards<D: ShardDriver> {
    saving: Saving<Saver<D>>,
    pool: Arc<Pool<D>>,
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
        let started = Instant::now();
        let place = Place::new(options, kind, identity)?;
        let place = driver
            .as_ref()
            .map_err(|detail| Nowhere::unsupported(detail))
            .and(place);
        let (guard, allowed, packs) = match place {
            Ok(place) => {
                let listing = place.listing();
                let guard = Guard::begin(&place, &listing);
                let packs = Packs::at(place, &listing, guard.verdict(), started);
                (
                    guard.clone(),
                    guard.verdict().given != Given::Nothing,
                    packs,
                )
            }
            Err(nowhere) => (
                Guard::default(),
                nowhere.allows_a_cache(),
                Packs::nowhere(kind, nowhere, started),
            ),
        };
        let loader = driver
            .ok()
            .filter(|_| allowed)
            .map(|driver| Loader::new(driver, guard.clone(), &packs));
        if packs.report().is_warm() {
            guard.hold_if_asked();
        }
        let off = packs.off().is_some();
        let pool = Arc::new(Pool::new(loader, packs, reading));
        let saver = Saver {
            pool: Some(Arc::clone(&pool)),
            guard: guard.clone(),
        };
        Ok(Self {
            saving: Saving::start(saver, guard, options, off),
            pool,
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

    /// Saves for the last time, tidies, and destroys the shards.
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
            None if self.guard.was_cleared() => Err(Off::CLEARED.error()),
            None => Ok(pool),
        }
    }
}

impl<D: ShardDriver> Save for Saver<D> {
    /// Only closing has the shards to itself, and that is when there is time to repack.
    fn save(&mut self, _: Wait<'_>, exclusive: bool) -> Result<Saved, Error> {
        let pool = self.pool()?;
        let collected = pool.collect(Haste::Now);
        let saved = pool.packs.save();
        if exclusive {
            pool.packs.tidy();
        }
        collected.and(saved)
    }

    fn poll(&mut self) -> Result<Option<u64>, Error> {
        let pool = self.pool()?;
        let collected = pool.collect(Haste::Spaced);
        // One shard that cannot be read does not keep the others from the disk.
        pool.packs
            .pending()
            .map_or(collected.map(|()| None), |pending| Ok(Some(pending)))
    }

    fn write(&mut self, _: Wait<'_>) -> Result<Saved, Error> {
        let packs = &self.pool()?.packs;
        let saved = packs.save();
        packs.tidy();
        saved
    }

    fn close(&mut self) {
        self.pool.take().inspect(|pool| pool.close());
    }
}
