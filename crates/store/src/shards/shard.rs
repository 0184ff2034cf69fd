//! One open shard: from its entries to a cache, and back if it grows.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use pipewarm_core::pack::{Key, Row};

use super::driver::ShardDriver;
use crate::Error;
use crate::blob::backend::same_size;
use crate::pack::Entries;
use crate::sync::lock;

/// Asking the size of a cache takes time in proportion to it, but next to none below this.
const SMALL: usize = 256 << 10;

pub(super) struct Shard<C> {
    pub(super) key: Key,
    /// Set by the first thread to use the shard: to `None` if there is no cache to be had.
    pub(super) opened: OnceLock<Option<C>>,
    /// How many loans have begun, and how many have ended.
    pub(super) loans: AtomicUsize,
    ended: AtomicUsize,
    pub(super) kept: Mutex<Kept>,
}

/// What the packs have of a shard.
#[derive(Default)]
pub(super) struct Kept {
    /// What its next entry replaces.
    pub(super) rows: Vec<Row>,
    /// The length of the largest payload that the cache is known to hold.
    pub(super) held: usize,
    /// Its size when it held nothing more than they do. `None` has it read back whatever its size.
    pub(super) size: Option<usize>,
    /// Its size when last asked, and how long the asking took.
    pub(super) seen: (Option<usize>, Duration),
    /// How many loans had begun then.
    pub(super) seen_after: usize,
    /// How many loans had ended when it was last read back.
    pub(super) read_after: usize,
    /// Nothing of it is stored again.
    pub(super) rejected: bool,
}

impl<C> Shard<C> {
    pub(super) fn new(key: Key) -> Self {
        Self {
            key,
            opened: OnceLock::new(),
            loans: AtomicUsize::new(0),
            ended: AtomicUsize::new(0),
            kept: Mutex::default(),
        }
    }

    pub(super) fn cache(&self) -> Option<&C> {
        self.opened.get()?.as_ref()
    }

    pub(super) fn end_loan(&self) {
        self.ended.fetch_add(1, Ordering::SeqCst);
    }

    pub(super) fn loans_ended(&self) -> usize {
        self.ended.load(Ordering::SeqCst)
    }

    /// Whether it has been seen to grow, or has been lent and not looked at since.
    pub(super) fn may_hold_pipelines(&self) -> bool {
        let kept = lock(&self.kept);
        let unseen = self.loans_ended() > kept.seen_after.max(kept.read_after);
        self.cache().is_some() && (unseen || !same(kept.size, kept.seen.0))
    }

    /// Whether it holds pipelines, and has gained none since this was last asked. `work` is how long
    /// it was in use.
    ///
    /// A large shard is asked its size only after work that took longer than the asking, or one
    /// shader with thousands of states would be quadratic. What was that quick compiled nothing.
    pub(super) fn had_it_all(&self, driver: &impl ShardDriver<Cache = C>, work: Duration) -> bool {
        let Some(cache) = self.cache() else {
            return false;
        };
        let mut kept = lock(&self.kept);
        let (before, cost) = kept.seen;
        if before.is_some_and(|size| size > SMALL) && work < cost * 4 {
            return true;
        }
        kept.seen_after = self.loans.load(Ordering::SeqCst);
        let started = Instant::now();
        let now = driver.size(cache).ok();
        kept.seen = (now, started.elapsed());
        same(before, now) && (kept.held > 0 || !same(kept.size, now))
    }

    /// Puts the cache's data among the entries, if it has grown.
    pub(super) fn read_back(
        &self,
        driver: &impl ShardDriver<Cache = C>,
        entries: &Entries,
    ) -> Result<(), Error> {
        let Some(cache) = self.cache() else {
            return Ok(());
        };
        let mut kept = lock(&self.kept);
        let ended = self.loans_ended();
        if kept.rejected || self.loans.load(Ordering::SeqCst) == kept.read_after {
            return Ok(());
        }
        // Asked before the data is read, so that a pipeline that arrives meanwhile counts as new.
        let size = Some(driver.size(cache)?);
        if !same(kept.size, size) {
            let data = driver.read(cache)?.unwrap_or_default();
            // The size drifts a little across load and save, but only a loss halves it.
            if data.len() < kept.held / 2 {
                let (len, held) = (data.len(), kept.held);
                return Err(Error::driver(format!(
                    "it returned {len} bytes of a shard that had {held}"
                )));
            }
            if !data.is_empty() {
                kept.rows = vec![entries.replace(&kept.rows, self.key, &[], &data)?];
                kept.held = data.len();
            }
            kept.size = size;
        }
        kept.read_after = ended;
        Ok(())
    }
}

fn same(before: Option<usize>, now: Option<usize>) -> bool {
    before
        .zip(now)
        .is_some_and(|(before, now)| same_size(before, now))
}
