//! One open shard, and reading it back from the driver when it has grown.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use pipewarm_core::internal::pack::{Key, Row};

use super::driver::ShardDriver;
use crate::Error;
use crate::blob::backend::same_size;
use crate::pack::Entries;
use crate::sync::{Mutex, MutexGuard, Rank};

/// Querying and writing a shard take time in proportion to its size, and next to none below this.
const SMALL_SHARD_BYTES: usize = 256 << 10;
/// The autosave's rate limit for rewriting a larger shard. Without it, a shard that grows steadily
/// would cost quadratic I/O.
const BYTES_PER_SECOND: usize = 64 << 10;

/// Whether reading back a large shard may be put off, if it was read back a moment ago.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Throttle {
    Off,
    On,
}

/// Who uses a shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum User {
    /// The program, for a pipeline that it needs.
    Program,
    /// Replay. Its use keeps no shard from being evicted.
    Replay {
        /// What replay adds is evicted as if it was last used this many days ago.
        age: u32,
    },
}

/// What one creation found in its shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CacheResult {
    /// The shard holds pipelines, and did not grow.
    Hit,
    /// The shard grew.
    Miss,
    /// The shard is still empty, so the driver does not cache what was created.
    Uncached,
}

/// The [`Shard::age`] of a shard that the program has used.
pub(super) const IN_USE: u32 = u32::MAX;

pub(super) struct Shard<C> {
    pub(super) key: Key,
    /// Set by the first thread to use the shard. It holds `None` if no cache could be created.
    pub(super) opened: OnceLock<Option<LoadedCache<C>>>,
    /// The lowest age that replay has given the shard, or [`IN_USE`].
    pub(super) age: AtomicU32,
    acquires: AtomicUsize,
    releases: AtomicUsize,
    /// Held throughout a read-back.
    pub(super) reading: Mutex<()>,
    /// Never held during a driver call, so that a creation does not wait for a save.
    pub(super) state: Mutex<ShardState>,
}

pub(super) struct LoadedCache<C> {
    pub(super) cache: C,
    /// The guard's name for the stored bytes, if the cache was created from any.
    pub(super) suspect: Option<Key>,
}

/// What has been stored of a shard, and what is known of its size.
#[derive(Clone, Default)]
pub(super) struct ShardState {
    /// The rows that the shard's next entry replaces.
    pub(super) rows: Vec<Row>,
    /// Whether the shard replaces one that crashed the driver.
    pub(super) rebuilt: bool,
    /// Whether creation failed with the shard, which is then not stored again.
    pub(super) rejected: bool,
    /// The length of the largest payload that the cache is known to hold.
    pub(super) payload_len: usize,
    /// The cache's size when it held no more than its entries. `None` forces a read-back.
    pub(super) size: Option<usize>,
    /// The count of releases at the last read-back, and when a read-back last found growth.
    pub(super) read_after: usize,
    pub(super) grown_at: Option<Instant>,
    /// The latest size query: its result, the count of acquires then, and how long it took.
    pub(super) queried_size: Option<usize>,
    pub(super) queried_after: usize,
    pub(super) query_time: Duration,
}

impl<C> Shard<C> {
    pub(super) fn new(key: Key) -> Self {
        Self {
            key,
            opened: OnceLock::new(),
            age: AtomicU32::new(IN_USE),
            acquires: AtomicUsize::new(0),
            releases: AtomicUsize::new(0),
            reading: Mutex::new(Rank::ShardReadBack, ()),
            state: Mutex::new(Rank::ShardState, ShardState::default()),
        }
    }

    pub(super) fn cache(&self) -> Option<&C> {
        Some(&self.opened.get()?.as_ref()?.cache)
    }

    pub(super) fn acquire(&self) {
        self.acquires.fetch_add(1, SeqCst);
    }

    pub(super) fn release(&self) {
        self.releases.fetch_add(1, SeqCst);
    }

    pub(super) fn releases(&self) -> usize {
        self.releases.load(SeqCst)
    }

    /// Whether the shard is known to have grown, or has been used since its size was last queried.
    pub(super) fn may_have_grown(&self) -> bool {
        let state = self.state.lock();
        let unseen = self.releases() > state.queried_after.max(state.read_after);
        self.cache().is_some() && (unseen || !same_known_size(state.size, state.queried_size))
    }

    /// Whether the latest size query found more than is stored.
    pub(super) fn has_grown(&self) -> bool {
        let state = self.state.lock();
        state.queried_size > state.size && !same_known_size(state.size, state.queried_size)
    }

    /// Runs `create`, and compares the shard's size before and after.
    ///
    /// A large shard's size is queried only if the work was slow next to a query, since quick work
    /// compiled nothing. Otherwise one shader with thousands of states would take quadratic time.
    pub(super) fn detect_hit(
        &self,
        driver: &impl ShardDriver<Cache = C>,
        create: impl FnOnce(),
    ) -> CacheResult {
        // The size is taken first, since another thread may see this one's growth before it does.
        let is_shared = self.acquires.load(SeqCst) > self.releases() + 1;
        let mut before = self.state.lock().queried_size;
        if is_shared && before.is_some_and(|size| size <= SMALL_SHARD_BYTES) {
            // The other thread may have added this very pipeline, and not yet have queried the size.
            before = before.max(self.cache().and_then(|cache| driver.size(cache).ok()));
        }
        let started = Instant::now();
        create();
        let (work, Some(cache)) = (started.elapsed(), self.cache()) else {
            return CacheResult::Uncached;
        };
        let state = self.state.lock();
        if before.is_some_and(|size| size > SMALL_SHARD_BYTES) && work < state.query_time * 4 {
            return CacheResult::Hit;
        }
        let known = state.queried_size;
        drop(state);
        let (started, ended) = (Instant::now(), self.releases());
        let begun = self.acquires.load(SeqCst);
        let size = driver.size(cache).ok();
        let mut state = self.state.lock();
        state.query_time = started.elapsed();
        state.queried_after = state.queried_after.max(begun);
        // If another thread has queried meanwhile, the larger size is the later one.
        state.queried_size = match state.queried_size == known {
            true => size,
            false => size.max(state.queried_size),
        };
        let is_as_stored = same_known_size(state.size, size);
        if is_as_stored && begun == ended + 1 {
            // No other thread had the shard, so a save need not query its size again.
            state.read_after = state.read_after.max(begun);
        }
        match same_known_size(before, size) {
            false => CacheResult::Miss,
            true if state.payload_len == 0 && is_as_stored => CacheResult::Uncached,
            true => CacheResult::Hit,
        }
    }

    /// Stores the cache's data as an entry, if it has grown. Returns false if that was throttled.
    pub(super) fn read_back(
        &self,
        _reading: MutexGuard<'_, ()>,
        driver: &impl ShardDriver<Cache = C>,
        entries: &Entries,
        throttle: Throttle,
    ) -> Result<bool, Error> {
        let Some(cache) = self.cache() else {
            return Ok(true);
        };
        let state = self.state.lock().clone();
        let ended = self.releases();
        if state.rejected || self.acquires.load(SeqCst) == state.read_after {
            return Ok(true);
        }
        let is_recent = |at: Instant| at.elapsed() < throttle_delay(state.payload_len);
        if throttle == Throttle::On && state.grown_at.is_some_and(is_recent) {
            return Ok(false);
        }
        // The size is queried before the read, so that a pipeline added meanwhile counts as new.
        let size = Some(driver.size(cache)?);
        if !same_known_size(state.size, size) {
            let data = driver.read(cache)?.unwrap_or_default();
            // The size drifts a little across load and save, but only a loss halves it.
            if data.len() < state.payload_len / 2 {
                let (len, payload_len) = (data.len(), state.payload_len);
                return Err(Error::driver(format!(
                    "it returned {len} bytes of a shard that had {payload_len}"
                )));
            }
            if !data.is_empty() {
                let age = Some(self.age.load(SeqCst))
                    .filter(|age| *age != IN_USE)
                    .unwrap_or(0);
                let own = state.rebuilt.then_some(self.key);
                let row = entries.replace(&state.rows, self.key, own.as_slice(), &data, age)?;
                let mut state = self.state.lock();
                state.rows = vec![row];
                (state.payload_len, state.grown_at) = (data.len(), Some(Instant::now()));
            }
            self.state.lock().size = size;
        }
        let mut state = self.state.lock();
        state.read_after = state.read_after.max(ended);
        Ok(true)
    }
}

fn same_known_size(before: Option<usize>, now: Option<usize>) -> bool {
    before
        .zip(now)
        .is_some_and(|(before, now)| same_size(before, now))
}

/// How long the autosave waits before it rewrites a shard of this size.
fn throttle_delay(bytes: usize) -> Duration {
    Duration::from_secs((bytes.saturating_sub(SMALL_SHARD_BYTES) / BYTES_PER_SECOND) as u64)
}
