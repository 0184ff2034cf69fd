//! Lending shards to any thread. No lock that they share is held during a call to the driver.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use pipewarm_core::pack::Key;

use super::driver::ShardDriver;
use super::notes::{Note, Notes};
use super::recent::Recent;
use super::shard::{Kept, Shard};
use crate::Error;
use crate::pack::Packs;
use crate::sync::lock;

/// When a shard is read back from the driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    /// When it is closed or saved, on whichever thread does that.
    WhenNeeded,
    /// As each loan ends, so that a save calls no driver.
    AfterEachLoan,
}

/// The shards of one device.
pub struct Pool<D: ShardDriver> {
    /// First, so that the caches are destroyed before the driver is.
    recent: Mutex<Recent<Shard<D::Cache>>>,
    /// `None` if no cache is to be made.
    driver: Option<D>,
    pub(super) packs: Packs,
    notes: Notes,
    reading: Reading,
    closed: AtomicBool,
}

fn hashed(key: &[u8]) -> Key {
    blake3::hash(key).into()
}

impl<D: ShardDriver> Pool<D> {
    pub(super) fn new(driver: Option<D>, packs: Packs, reading: Reading) -> Self {
        Self {
            recent: Mutex::default(),
            driver,
            packs,
            notes: Notes::default(),
            reading,
            closed: AtomicBool::new(false),
        }
    }

    /// The shard of `key`, which is loaded unless it is open.
    pub fn lend(&self, key: &[u8]) -> Loan<'_, D> {
        let key = hashed(key);
        let shard = lock(&self.recent).get_or_add(key, || Shard::new(key));
        shard.loans.fetch_add(1, Ordering::SeqCst);
        let loan = Loan { pool: self, shard };
        loan.shard.opened.get_or_init(|| self.load(&loan.shard));
        loan
    }

    fn load(&self, shard: &Shard<D::Cache>) -> Option<D::Cache> {
        let driver = self
            .driver
            .as_ref()
            .filter(|_| !self.closed.load(Ordering::Acquire))?;
        let found = self.packs.find(&shard.key);
        let payloads: Vec<_> = found.entries.iter().map(|entry| entry.data()).collect();
        let mut kept = Kept {
            rows: found.rows,
            ..Kept::default()
        };
        // SAFETY: each entry has passed its checksum, which covers this driver's identity.
        let seeded = (!payloads.is_empty()).then(|| unsafe { driver.create(&payloads) });
        let seeded = seeded.and_then(|seeded| {
            let refused = |miss: &crate::miss::Miss| {
                log::warn!("a shard was not loaded: {miss}");
                // That says nothing about the data, so what is compiled now goes beside it.
                if miss.out_of_memory {
                    kept.rows.clear();
                }
            };
            seeded.inspect_err(refused).ok()
        });
        let is_seeded = seeded.is_some();
        // SAFETY: there is no data.
        let (cache, size) = seeded
            .or_else(|| unsafe { driver.create(&[]) }.ok())
            .unzip();
        kept.size = size.flatten();
        kept.seen = (kept.size, Duration::ZERO);
        if is_seeded {
            kept.held = payloads
                .iter()
                .map(|payload| payload.len())
                .max()
                .unwrap_or(0);
            // Entries that were merged are stored as one on a day that has a pack to write anyway.
            if self.packs.mark_used(&kept.rows) && payloads.len() > 1 {
                kept.size = None;
            }
        }
        *lock(&shard.kept) = kept;
        cache
    }

    fn read_back(&self, shard: &Shard<D::Cache>) -> Result<(), Error> {
        let saves = self.driver.as_ref().filter(|_| self.packs.is_writable());
        saves.map_or(Ok(()), |driver| shard.read_back(driver, &self.packs))
    }

    fn read_back_or_log(&self, shard: &Shard<D::Cache>) {
        if let Err(error) = self.read_back(shard) {
            log::warn!("a shard was not kept: {error}");
        }
    }

    /// Closes a shard if too many are open. It is read back while a save can still find it.
    fn shed(&self) {
        let Some(shard) = lock(&self.recent).surplus() else {
            return;
        };
        let loans = shard.loans_ended();
        self.read_back_or_log(&shard);
        let mut recent = lock(&self.recent);
        if Arc::strong_count(&shard) == 2
            && shard.loans_ended() == loans
            && !lock(&shard.kept).rejected
        {
            recent.remove(&shard.key);
        }
    }

    /// Whether anything has been compiled under `key`. It calls no driver.
    pub fn contains(&self, key: &[u8]) -> bool {
        let key = hashed(key);
        let open = lock(&self.recent).get(&key);
        open.is_some_and(|shard| shard.may_hold_pipelines()) || self.packs.contains(&key)
    }

    /// Gives up what is stored under `key`, since creation fails with it.
    pub fn reject(&self, key: &[u8]) {
        let key = hashed(key);
        let open = lock(&self.recent).remove(&key);
        open.inspect(|shard| lock(&shard.kept).rejected = true);
        self.packs.remove(&key);
    }

    /// Keeps `data`, no sooner than all that has been compiled so far, and no longer than `shard`.
    pub fn put_note(&self, key: &Key, shard: Option<&[u8]>, data: &[u8]) {
        self.notes.put(
            *key,
            Note {
                shard: shard.map(hashed),
                data: data.to_vec(),
            },
        );
    }

    /// What [`Pool::put_note`] kept.
    pub fn note(&self, key: &Key) -> Option<Vec<u8>> {
        self.notes.get(key, &self.packs)
    }

    /// Puts all that is new among the entries. A shard that fails does not stop the others.
    pub(super) fn collect(&self) -> Result<(), Error> {
        self.notes.after(&self.packs, || {
            if self.reading == Reading::AfterEachLoan {
                return Ok(());
            }
            let open = lock(&self.recent).all();
            open.iter()
                .map(|shard| self.read_back(shard))
                .fold(Ok(()), Result::and)
        })
    }

    /// Destroys the shards. A linker that outlives this compiles without them.
    pub(super) fn close(&self) {
        self.closed.store(true, Ordering::Release);
        let open = std::mem::take(&mut *lock(&self.recent));
        drop(open);
    }
}

/// The use of one shard, which stays open meanwhile.
pub struct Loan<'a, D: ShardDriver> {
    pool: &'a Pool<D>,
    shard: Arc<Shard<D::Cache>>,
}

impl<D: ShardDriver> Loan<'_, D> {
    /// `None` if there is no cache to be had.
    pub fn cache(&self) -> Option<&D::Cache> {
        self.shard.cache()
    }

    /// Runs `create`, and says whether the shard already had all that it made.
    pub fn had_it_all(self, create: impl FnOnce(&Self)) -> bool {
        let started = Instant::now();
        create(&self);
        let driver = self.pool.driver.as_ref();
        driver.is_some_and(|driver| self.shard.had_it_all(driver, started.elapsed()))
    }
}

impl<D: ShardDriver> Drop for Loan<'_, D> {
    fn drop(&mut self) {
        self.shard.end_loan();
        if self.pool.reading == Reading::AfterEachLoan {
            self.pool.read_back_or_log(&self.shard);
        }
        self.pool.shed();
    }
}
