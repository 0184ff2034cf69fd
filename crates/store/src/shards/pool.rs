//! Handing out shards to any thread. The pool's own lock is never held during a driver call.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use pipewarm_core::internal::guard::Site;
use pipewarm_core::internal::pack::Key;

use super::driver::ShardDriver;
use super::load::Loader;
use super::lru::Lru;
use super::notes::Notes;
use super::prefetch::Prefetch;
use super::route::RouteRecorder;
use super::shard::{CacheResult, IN_USE, Shard, Throttle, User};
use crate::Error;
use crate::guard::OpenSpan;
use crate::pack::{Lookup, Packs};
use crate::sync::{Mutex, MutexGuard, Rank};

/// When a shard is read back from the driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadBack {
    /// When the shard is evicted or saved, on whichever thread does that.
    OnDemand,
    /// As each [`ShardRef`] is dropped, so that a save makes no driver call.
    OnRelease,
}

/// The shards of one device.
pub struct Pool<D: ShardDriver> {
    /// This field is first, so that the caches are destroyed before the driver is.
    lru: Mutex<Lru<Shard<D::Cache>>>,
    /// `None` if no cache may be created, as during a ban.
    pub(super) loader: Option<Loader<D>>,
    pub(super) packs: Arc<Packs>,
    route: RouteRecorder,
    pub(super) prefetch: Option<Prefetch>,
    notes: Notes,
    read_back_mode: ReadBack,
    closed: AtomicBool,
    /// Whether the process is exiting, after which the autosave must stay out of the driver. It is
    /// held while the open shards are read back.
    pub(super) exiting: Mutex<bool>,
}

pub(super) fn hashed(key: &[u8]) -> Key {
    blake3::hash(key).into()
}

impl<D: ShardDriver> Pool<D> {
    pub(super) fn new(loader: Option<Loader<D>>, packs: Packs, read_back_mode: ReadBack) -> Self {
        let packs = Arc::new(packs);
        Self {
            lru: Mutex::new(Rank::ShardLru, Lru::default()),
            loader,
            route: RouteRecorder::default(),
            prefetch: Prefetch::start(&packs),
            packs,
            notes: Notes::default(),
            read_back_mode,
            closed: AtomicBool::new(false),
            exiting: Mutex::new(Rank::ShardCollection, false),
        }
    }

    /// The shard of `key`, which is loaded unless it is already open.
    pub fn acquire(&self, key: &[u8]) -> ShardRef<'_, D> {
        self.acquire_for(key, User::Program)
    }

    /// As [`Pool::acquire`], for the program or for replay.
    pub fn acquire_for(&self, key: &[u8], user: User) -> ShardRef<'_, D> {
        let key = hashed(key);
        let shard = self.lru.lock().get_or_add(key, || Shard::new(key));
        let loader = self
            .loader
            .as_ref()
            .filter(|_| !self.closed.load(Ordering::Acquire));
        let mut span = None;
        let opened = shard.opened.get_or_init(|| {
            let loader = loader?;
            let found = self
                .prefetched(&key, user)
                .unwrap_or_else(|| loader.inherited.find(&key, &self.packs));
            let (opened, state, first_span) = loader.load(found, &self.packs, user);
            if !state.rows.is_empty() && state.payload_len == 0 {
                self.notes.void(&key);
            }
            if let User::Replay { age } = user {
                shard.age.store(age.min(IN_USE - 1), Ordering::SeqCst);
            }
            self.lru.lock().loaded(state.payload_len);
            *shard.state.lock() = state;
            span = first_span;
            opened
        });
        let suspect = opened.as_ref().and_then(|opened| opened.suspect);
        let span = span.or_else(|| loader?.enter(user, Site::Use, Some(&suspect?)));
        match user {
            User::Program if shard.age.swap(IN_USE, Ordering::SeqCst) != IN_USE => {
                self.route.push(key);
                self.packs.touch(&key);
            }
            User::Program => {}
            User::Replay { age } => {
                let lower = |old| (old != IN_USE && age < old).then_some(age);
                let _ = shard
                    .age
                    .fetch_update(Ordering::SeqCst, Ordering::SeqCst, lower);
            }
        }
        shard.acquire();
        ShardRef {
            pool: self,
            shard,
            user,
            span,
        }
    }

    /// Adds a shard that the program opens to its route, and takes it from the prefetch if it can.
    fn prefetched(&self, key: &Key, user: User) -> Option<Lookup> {
        if user != User::Program {
            return None;
        }
        self.route.push(*key);
        self.packs
            .if_current(key, self.prefetch.as_ref()?.take(key)?)
    }

    fn read_back(
        &self,
        shard: &Shard<D::Cache>,
        reading: MutexGuard<'_, ()>,
        throttle: Throttle,
    ) -> Result<bool, Error> {
        let loader = self.loader.as_ref().filter(|_| self.packs.is_writable());
        loader.map_or(Ok(true), |it| {
            shard.read_back(reading, &it.driver, &self.packs, throttle)
        })
    }

    fn read_back_or_log(&self, shard: &Shard<D::Cache>, reading: MutexGuard<'_, ()>) {
        if let Err(error) = self.read_back(shard, reading, Throttle::Off) {
            log::warn!("a shard was not kept: {error}");
        }
    }

    /// Writes what is unsaved to the journal if there is one, after reading `shard` back.
    pub(super) fn journal(&self, shard: Option<&Shard<D::Cache>>, user: User) {
        let is_replay = user != User::Program;
        let is_cleared = || self.loader.as_ref().is_none_or(|it| it.guard.was_cleared());
        if !self.packs.can_journal(is_replay) || is_cleared() {
            return;
        }
        if let Some(shard) = shard {
            let throttle = if is_replay {
                Throttle::On
            } else {
                Throttle::Off
            };
            // The next save meets the same failure, and reports it.
            let _ = self.read_back(shard, shard.reading.lock(), throttle);
        }
        self.notes.remove_void(&self.packs);
        self.packs.write_journal();
    }

    /// Closes a shard if too many are open. It is read back before it leaves the LRU, so that a
    /// concurrent save cannot miss it.
    fn evict_one(&self) {
        let Some(shard) = self.lru.lock().victim() else {
            return;
        };
        // A save may have come to this shard since, and a creation must not wait for that.
        let Some(reading) = shard.reading.try_lock() else {
            return;
        };
        let releases = shard.releases();
        self.read_back_or_log(&shard, reading);
        let mut lru = self.lru.lock();
        let is_idle = Arc::strong_count(&shard) == 2 && shard.releases() == releases;
        if is_idle && !shard.state.lock().rejected {
            lru.remove(&shard.key);
        }
    }

    /// Whether anything has been compiled under `key`. It makes no driver call.
    pub fn contains(&self, key: &[u8]) -> bool {
        let key = hashed(key);
        let open = self.lru.lock().get(&key);
        open.is_some_and(|shard| shard.may_have_grown())
            || self.packs.contains(&key)
            || self
                .loader
                .as_ref()
                .is_some_and(|it| it.inherited.contains(&key))
    }

    /// Removes the shard of `key`, because pipeline creation fails with it.
    pub fn reject(&self, key: &[u8]) {
        let key = hashed(key);
        let open = self.lru.lock().remove(&key);
        if let Some(shard) = open {
            // A read-back that is under way would store the shard again.
            let _reading = shard.reading.lock();
            shard.state.lock().rejected = true;
        }
        if let Some(loader) = &self.loader {
            loader.inherited.reject(&key);
        }
        self.packs.remove(&key);
        self.notes.void(&key);
        self.journal(None, User::Program);
    }

    /// Stores a note about `shard`. It is saved no sooner than all that is compiled so far.
    pub fn put_note(&self, key: &Key, shard: Option<&[u8]>, data: &[u8], age: u32) {
        self.notes.put(key, shard.map(hashed), data, age);
    }

    /// The data that [`Pool::put_note`] stored under `key`, unless its shard has been lost. With
    /// `verify`, that shard is read to find out.
    pub fn note(&self, key: &Key, verify: bool) -> Option<Vec<u8>> {
        let is_loadable = |shard: &Key| {
            self.loader
                .as_ref()
                .is_some_and(|it| it.is_loadable(shard, &self.packs, verify))
        };
        self.notes.get(key, &self.packs, is_loadable)
    }

    /// As [`Pool::note`], and marks the note as used today.
    pub fn use_note(&self, key: &Key) -> Option<Vec<u8>> {
        self.packs.touch(&crate::pack::note_key(*key));
        self.note(key, false)
    }

    /// Reads back every open shard that grew. A shard that fails does not stop the others.
    pub(super) fn collect(&self, throttle: Throttle) -> Result<(), Error> {
        let exiting = self.exiting.lock();
        if *exiting && throttle == Throttle::On {
            return Ok(());
        }
        let collected = self.notes.commit_after(&self.packs, || {
            if self.read_back_mode == ReadBack::OnRelease {
                return Ok(true);
            }
            let open = self.lru.lock().all();
            let read: Vec<_> = open
                .iter()
                .map(|shard| self.read_back(shard, shard.reading.lock(), throttle))
                .collect();
            read.into_iter()
                .try_fold(true, |all, read| Ok(read? && all))
        });
        collected.and(self.route.store(&self.packs))
    }

    /// Destroys the shards. A linker that outlives this compiles without them.
    pub(super) fn close(&self) {
        self.closed.store(true, Ordering::Release);
        if let Some(prefetch) = &self.prefetch {
            prefetch.stop();
        }
        let open = std::mem::take(&mut *self.lru.lock());
        drop(open);
        self.packs.release();
    }
}

/// A reference to one shard, which keeps the shard open.
pub struct ShardRef<'a, D: ShardDriver> {
    pool: &'a Pool<D>,
    shard: Arc<Shard<D::Cache>>,
    user: User,
    span: Option<OpenSpan>,
}

impl<D: ShardDriver> ShardRef<'_, D> {
    /// The shard's cache, or `None` if none could be created.
    pub fn cache(&self) -> Option<&D::Cache> {
        self.shard.cache()
    }

    /// Runs `create`, and says whether the shard already held what that created.
    pub fn detect_hit(self, create: impl FnOnce(&Self)) -> CacheResult {
        let pool = self.pool;
        let Some(loader) = &pool.loader else {
            create(&self);
            return CacheResult::Uncached;
        };
        let result = self.shard.detect_hit(&loader.driver, || create(&self));
        // The program may have hit what replay has compiled and not yet stored.
        if pool.packs.has_journal() && (result == CacheResult::Miss || self.shard.has_grown()) {
            let (shard, user) = (Arc::clone(&self.shard), self.user);
            drop(self);
            pool.journal(Some(&shard), user);
        }
        result
    }
}

impl<D: ShardDriver> Drop for ShardRef<'_, D> {
    fn drop(&mut self) {
        self.shard.release();
        self.span = None;
        if self.pool.read_back_mode == ReadBack::OnRelease {
            self.pool
                .read_back_or_log(&self.shard, self.shard.reading.lock());
        }
        self.pool.evict_one();
    }
}
