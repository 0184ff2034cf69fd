//! One open shard, and its way back to the entries if it grows.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use pipewarm_core::pack::{Key, Row};

use super::driver::ShardDriver;
use crate::Error;
use crate::blob::backend::same_size;
use crate::pack::Entries;
use crate::sync::lock;

/// Asking a shard's size and writing it take time in proportion to it, but next to none below this.
const SMALL: usize = 256 << 10;
/// How fast the autosave may rewrite a larger one. Without that, one that grows steadily would be
/// quadratic.
const BYTES_PER_SECOND: usize = 64 << 10;

/// Whether a large shard that was read back a moment ago may wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Haste {
    Now,
    Spaced,
}

pub(super) struct Shard<C> {
    pub(super) key: Key,
    /// Set by the first thread to use the shard: to `None` if there is no cache to be had.
    pub(super) opened: OnceLock<Option<Opened<C>>>,
    loans_begun: AtomicUsize,
    loans_ended: AtomicUsize,
    pub(super) kept: Mutex<Kept>,
}

pub(super) struct Opened<C> {
    pub(super) cache: C,
    /// What the guard knows the stored bytes by, if the cache was given any.
    pub(super) suspect: Option<Key>,
}

/// What the entries have of a shard.
#[derive(Default)]
pub(super) struct Kept {
    /// What its next entry replaces.
    pub(super) rows: Vec<Row>,
    /// It stands in place of one that the driver died on.
    pub(super) rebuilt: bool,
    /// Nothing of it is stored again.
    pub(super) rejected: bool,
    /// The length of the largest payload that the cache is known to hold.
    pub(super) held: usize,
    /// Its size when it held nothing more than they do. `None` has it read back whatever its size.
    pub(super) size: Option<usize>,
    /// How many loans had ended when that was last checked, and when it was last found to have grown.
    pub(super) read_after: usize,
    pub(super) grown_at: Option<Instant>,
    /// Its size when a loan last asked, how many had begun then, and how long the asking took.
    pub(super) seen: Option<usize>,
    pub(super) seen_after: usize,
    pub(super) seen_in: Duration,
}

impl<C> Shard<C> {
    pub(super) fn new(key: Key) -> Self {
        Self {
            key,
            opened: OnceLock::new(),
            loans_begun: AtomicUsize::new(0),
            loans_ended: AtomicUsize::new(0),
            kept: Mutex::default(),
        }
    }

    pub(super) fn cache(&self) -> Option<&C> {
        Some(&self.opened.get()?.as_ref()?.cache)
    }

    pub(super) fn begin_loan(&self) {
        self.loans_begun.fetch_add(1, SeqCst);
    }

    pub(super) fn end_loan(&self) {
        self.loans_ended.fetch_add(1, SeqCst);
    }

    pub(super) fn loans_ended(&self) -> usize {
        self.loans_ended.load(SeqCst)
    }

    /// Whether it has been seen to grow, or has been lent and not looked at since.
    pub(super) fn may_have_grown(&self) -> bool {
        let kept = lock(&self.kept);
        let unseen = self.loans_ended() > kept.seen_after.max(kept.read_after);
        self.cache().is_some() && (unseen || !same(kept.size, kept.seen))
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
        let before = kept.seen;
        if before.is_some_and(|size| size > SMALL) && work < kept.seen_in * 4 {
            return true;
        }
        let (started, ended) = (Instant::now(), self.loans_ended());
        kept.seen_after = self.loans_begun.load(SeqCst);
        kept.seen = driver.size(cache).ok();
        kept.seen_in = started.elapsed();
        let is_as_kept = same(kept.size, kept.seen);
        if is_as_kept && kept.seen_after == ended + 1 {
            // This was the only loan, so nothing need ask again.
            kept.read_after = kept.seen_after;
        }
        same(before, kept.seen) && (kept.held > 0 || !is_as_kept)
    }

    /// Puts the cache's data among the entries, if it has grown. Returns false if that has to wait.
    pub(super) fn read_back(
        &self,
        driver: &impl ShardDriver<Cache = C>,
        entries: &Entries,
        haste: Haste,
    ) -> Result<bool, Error> {
        let Some(cache) = self.cache() else {
            return Ok(true);
        };
        let mut kept = lock(&self.kept);
        let ended = self.loans_ended();
        if kept.rejected || self.loans_begun.load(SeqCst) == kept.read_after {
            return Ok(true);
        }
        if haste == Haste::Spaced
            && kept
                .grown_at
                .is_some_and(|at| at.elapsed() < rest(kept.held))
        {
            return Ok(false);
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
                let own = kept.rebuilt.then_some(self.key);
                kept.rows = vec![entries.replace(&kept.rows, self.key, own.as_slice(), &data)?];
                (kept.held, kept.grown_at) = (data.len(), Some(Instant::now()));
            }
            kept.size = size;
        }
        kept.read_after = kept.read_after.max(ended);
        Ok(true)
    }
}

fn same(before: Option<usize>, now: Option<usize>) -> bool {
    before
        .zip(now)
        .is_some_and(|(before, now)| same_size(before, now))
}

/// How long the autosave leaves a shard of this size alone.
fn rest(bytes: usize) -> Duration {
    Duration::from_secs((bytes.saturating_sub(SMALL) / BYTES_PER_SECOND) as u64)
}
