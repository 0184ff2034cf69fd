//! Lending shards to any thread. No lock that they share is held during a call to the driver.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use pipewarm_core::pack::Key;

use super::driver::ShardDriver;
use super::load::Loader;
use super::notes::Notes;
use super::recent::Recent;
use super::shard::{Haste, Shard};
use crate::Error;
use crate::guard::OpenSpan;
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
    loader: Option<Loader<D>>,
    pub(super) packs: Packs,
    notes: Notes,
    reading: Reading,
    closed: AtomicBool,
}

fn hashed(key: &[u8]) -> Key {
    blake3::hash(key).into()
}

impl<D: ShardDriver> Pool<D> {
    pub(super) fn new(loader: Option<Loader<D>>, packs: Packs, reading: Reading) -> Self {
        Self {
            recent: Mutex::default(),
            loader,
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
        let loader = self
            .loader
            .as_ref()
            .filter(|_| !self.closed.load(Ordering::Acquire));
        let mut span = None;
        let opened = shard.opened.get_or_init(|| {
            let (opened, kept, first_span) = loader?.load(&key, &self.packs);
            lock(&self.recent).loaded(kept.held);
            *lock(&shard.kept) = kept;
            span = first_span;
            opened
        });
        let suspect = opened.as_ref().and_then(|opened| opened.suspect);
        let span = span.or_else(|| Some(loader?.in_use(&suspect?)));
        shard.begin_loan();
        Loan {
            pool: self,
            shard,
            span,
        }
    }

    fn read_back(&self, shard: &Shard<D::Cache>, haste: Haste) -> Result<bool, Error> {
        let loader = self.loader.as_ref().filter(|_| self.packs.is_writable());
        loader.map_or(Ok(true), |it| {
            shard.read_back(&it.driver, &self.packs, haste)
        })
    }

    fn read_back_or_log(&self, shard: &Shard<D::Cache>) {
        if let Err(error) = self.read_back(shard, Haste::Now) {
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
        let is_idle = Arc::strong_count(&shard) == 2 && shard.loans_ended() == loans;
        if is_idle && !lock(&shard.kept).rejected {
            recent.remove(&shard.key);
        }
    }

    /// Whether anything has been compiled under `key`. It calls no driver.
    pub fn contains(&self, key: &[u8]) -> bool {
        let key = hashed(key);
        let open = lock(&self.recent).get(&key);
        open.is_some_and(|shard| shard.may_have_grown()) || self.packs.contains(&key)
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
        self.notes.put(key, shard.map(hashed), data);
    }

    /// What [`Pool::put_note`] kept.
    pub fn note(&self, key: &Key) -> Option<Vec<u8>> {
        self.notes.get(key, &self.packs)
    }

    /// Puts all that is new among the entries. A shard that fails does not stop the others.
    pub(super) fn collect(&self, haste: Haste) -> Result<(), Error> {
        self.notes.after(&self.packs, || {
            if self.reading == Reading::AfterEachLoan {
                return Ok(true);
            }
            let open = lock(&self.recent).all();
            let read: Vec<_> = open
                .iter()
                .map(|shard| self.read_back(shard, haste))
                .collect();
            read.into_iter()
                .try_fold(true, |all, read| Ok(read? && all))
        })
    }

    /// Destroys the shards. A linker that outlives this compiles without them.
    pub(super) fn close(&self) {
        self.closed.store(true, Ordering::Release);
        let open = std::mem::take(&mut *lock(&self.recent));
        drop(open);
        self.packs.release();
    }
}

/// The use of one shard, which stays open meanwhile.
pub struct Loan<'a, D: ShardDriver> {
    pool: &'a Pool<D>,
    shard: Arc<Shard<D::Cache>>,
    span: Option<OpenSpan>,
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
        let loader = self.pool.loader.as_ref();
        loader.is_some_and(|it| self.shard.had_it_all(&it.driver, started.elapsed()))
    }
}

impl<D: ShardDriver> Drop for Loan<'_, D> {
    fn drop(&mut self) {
        self.shard.end_loan();
        self.span = None;
        if self.pool.reading == Reading::AfterEachLoan {
            self.pool.read_back_or_log(&self.shard);
        }
        self.pool.shed();
    }
}
