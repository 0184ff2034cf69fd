//! The guard of one cache, for one launch.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once, Weak};
use std::{process, thread};

use pipewarm_core::internal::guard::{CacheMode, Launch, Site, Span, Suspect, Verdict, judge};

use super::history::{self, Evaluation, Policy};
use super::marker::Marker;
use super::state::LaunchState;
use crate::fs::container::hash;
use crate::fs::names::{FileName, Role};
use crate::location::Location;
use crate::sync::{Mutex, MutexGuard, Rank};
use crate::sys::thread::thread_id;
use crate::{fs, sys};

/// Says what this launch may hand the driver, and records the outcome. The default guard allows
/// everything and records nothing.
#[derive(Clone, Default)]
pub struct Guard(Arc<Inner>);

struct Inner {
    location: Option<Location>,
    policy: Policy,
    verdict: Verdict,
    id: u64,
    /// The process and the thread that opened the cache. A forked child records nothing.
    process: u32,
    thread: usize,
    state: Mutex<LaunchState>,
    is_confirmed: AtomicBool,
    is_child: bool,
    /// Whether the folder was created for the marker, and so is removed if nothing is saved.
    made_folder: bool,
    children: Mutex<Vec<(&'static str, Guard)>>,
}

impl Default for Inner {
    fn default() -> Self {
        Self {
            location: None,
            policy: judge,
            verdict: Verdict::default(),
            id: 0,
            process: 0,
            thread: 0,
            state: Mutex::new(Rank::GuardRecord, LaunchState::default()),
            is_confirmed: AtomicBool::new(false),
            is_child: false,
            made_folder: false,
            children: Mutex::new(Rank::GuardChildren, Vec::new()),
        }
    }
}

/// This process's guards that have not ended, oldest first.
static OPEN: Mutex<Vec<Weak<Inner>>> = Mutex::new(Rank::OpenGuards, Vec::new());

/// It allocates nothing, since a signal's handler may call `exit` from inside `malloc`.
extern "C" fn at_exit() {
    let open = (0..).map_while(|index| OPEN.lock_briefly()?.get(index).map(Weak::upgrade));
    for inner in open.flatten() {
        if inner.process == process::id()
            && let Some(mut state) = inner.state.lock_briefly()
        {
            state.exit();
            // The next launch journals the marker, so that the exit handler does little.
            if let Some(marker) = state.marker.take() {
                if state.launch.open.is_empty() && !inner.verdict.unresolved {
                    marker.remove();
                }
                marker.close_at_exit();
            }
        }
    }
}

impl Guard {
    /// Judges the cache's history, and starts this launch's marker. `listing` is of the folder.
    pub(crate) fn begin(location: &Location, listing: &[FileName]) -> Self {
        Self::begin_as(location, listing, false, judge)
    }

    fn begin_as(location: &Location, listing: &[FileName], is_child: bool, policy: Policy) -> Self {
        let Evaluation { verdict, last, .. } = history::evaluate(location, listing, None, policy);
        let id = fs::unique_id().max(1);
        let mut made_folder = false;
        let mut marker = None;
        if !location.options.read_only {
            if listing.is_empty() && !location.folder.path().exists() {
                made_folder = fs::optional(location.folder.create()).is_some();
            }
            let name = location.stem.numbered(Role::Running, id);
            marker = Marker::create(location.folder.join(&name));
        }
        let (day, cache_mode) = (fs::day(), verdict.cache_mode);
        let launch = Launch {
            id,
            after: last,
            day,
            cache_mode,
            ..Launch::default()
        };
        let mut state = LaunchState::new(marker, launch, verdict.recent_suspects.clone());
        match verdict.on_trial {
            true => state.begin_startup(Vec::new(), None),
            false => state.record(),
        }
        let inner = Arc::new(Inner {
            location: Some(location.clone()),
            policy,
            verdict,
            id,
            process: process::id(),
            thread: thread_id(),
            state: Mutex::new(Rank::GuardRecord, state),
            is_confirmed: AtomicBool::new(false),
            is_child,
            made_folder,
            children: Mutex::new(Rank::GuardChildren, Vec::new()),
        });
        static REGISTER: Once = Once::new();
        REGISTER.call_once(|| sys::process::at_exit(at_exit));
        OPEN.lock().push(Arc::downgrade(&inner));
        Self(inner)
    }

    /// The guard for other data that is stored beside this cache, such as warm-up keys. It has a
    /// history of its own, and is confirmed and ended together with this guard.
    pub fn child(&self, name: &'static str) -> Self {
        self.child_with(name, judge)
    }

    pub(super) fn child_with(&self, name: &'static str, policy: Policy) -> Self {
        let mut children = self.0.children.lock();
        if let Some((_, guard)) = children.iter().find(|(known, _)| *known == name) {
            return guard.clone();
        }
        let Some(mut location) = self.0.location.clone() else {
            return Self::default();
        };
        location.stem.name = location.stem.name.beside(name);
        let guard = Self::begin_as(&location, &location.listing(), true, policy);
        if self.0.state.lock().startup_passed {
            guard.confirm();
        }
        children.push((name, guard.clone()));
        guard
    }

    /// The guard of the cache that a warm-up most likely fills. It prefers one that this thread
    /// opened, then one that holds a driver's data, then the newest.
    pub(crate) fn current() -> Self {
        let open = OPEN.lock().clone();
        let open = open.iter().filter_map(Weak::upgrade);
        let caches = open.filter(|it| !it.is_child && it.process == process::id());
        let is_driver_data = |inner: &Inner| {
            inner
                .location
                .as_ref()
                .is_some_and(Location::is_driver_data)
        };
        let nearest = caches.max_by_key(|it| (it.thread == thread_id(), is_driver_data(it)));
        nearest.map(Self).unwrap_or_default()
    }

    /// What this launch may hand the driver.
    pub fn verdict(&self) -> &Verdict {
        &self.0.verdict
    }

    /// Whether what is stored under `key` must be kept from the driver.
    pub fn is_blocked(&self, key: &[u8]) -> bool {
        self.verdict().cache_mode != CacheMode::Stored || is_among(&self.verdict().skipped, key)
    }

    /// Whether `key` is among [`Verdict::recent_suspects`].
    pub fn is_recent_suspect(&self, key: &[u8]) -> bool {
        is_among(&self.verdict().recent_suspects, key)
    }

    /// Opens a span in which a crash counts against `key`, or with no key against the whole cache.
    pub fn enter(&self, site: Site, key: Option<&[u8]>) -> OpenSpan {
        let suspect = key.map(suspect);
        let call = (thread_id(), Span { site, suspect });
        self.0.state.lock_spinning().enter(call);
        OpenSpan(self.clone(), call)
    }

    /// Call once stored bytes are loaded. With `guard_until_confirmed`, opens the startup span.
    pub fn begin_startup_if_enabled(&self) {
        let mut state = self.0.state.lock();
        if self.0.until_confirmed() && !state.in_startup() {
            state.begin_startup(Vec::new(), None);
        }
    }

    /// Opens the startup span, in which a crash counts against `keys`. A confirm ends it, and so
    /// does a save unless the engine has promised to confirm. `on_pass` runs then.
    pub(crate) fn begin_startup(&self, keys: &[[u8; 8]], on_pass: impl FnOnce() + Send + 'static) {
        let suspects = keys.iter().map(|key| suspect(key)).collect();
        let mut state = self.0.state.lock();
        state.begin_startup(suspects, Some(Box::new(on_pass)));
    }

    /// Reports that the game's first frames have run, which ends the startup span.
    pub fn confirm(&self) {
        if !self.0.is_confirmed.swap(true, Ordering::Relaxed) {
            self.with_children(&|inner| inner.state.lock().pass_startup());
        }
    }

    pub(crate) fn on_save(&self) {
        if !self.0.until_confirmed() {
            self.confirm();
        }
    }

    /// Call before the cache is closed or, after a lost device, discarded.
    pub(crate) fn on_close(&self, device_lost: bool) {
        self.with_children(&|inner| {
            let mut state = inner.state.lock();
            state.has_failed |= thread::panicking() || (device_lost && inner.until_confirmed());
            match device_lost {
                true => state.cancel_startup(),
                false => state.pass_startup(),
            }
        });
    }

    /// Ends the launch. Nothing more may be handed to the driver.
    pub(crate) fn end(&self) {
        self.with_children(&Inner::end);
    }

    /// Whether the cache's files have been cleared since it was opened, so that it must not save.
    pub fn was_cleared(&self) -> bool {
        self.0.tombstone().is_some_and(|path| path.exists())
    }

    pub(super) fn state(&self) -> MutexGuard<'_, LaunchState> {
        self.0.state.lock()
    }

    fn with_children(&self, act: &dyn Fn(&Inner)) {
        let children = self.0.children.lock().clone();
        children.iter().for_each(|(_, guard)| act(&guard.0));
        act(&self.0);
    }
}

pub(super) fn suspect(key: &[u8]) -> Suspect {
    Suspect::new(hash::short(key))
}

fn is_among(suspects: &[Suspect], key: &[u8]) -> bool {
    !suspects.is_empty() && suspects.contains(&suspect(key))
}

impl Inner {
    fn until_confirmed(&self) -> bool {
        let location = self.location.as_ref();
        location.is_some_and(|location| location.options.guard_until_confirmed)
    }

    /// The path that a clear renames this launch's marker to.
    fn tombstone(&self) -> Option<std::path::PathBuf> {
        let location = self.location.as_ref()?;
        let name = location.stem.numbered(Role::Cleared, self.id);
        Some(location.folder.join(&name))
    }

    fn end(&self) {
        let is_opener = self.process == process::id();
        let Some(location) = self.location.as_ref().filter(|_| is_opener) else {
            return;
        };
        OPEN.lock()
            .retain(|open| !std::ptr::eq(open.as_ptr(), self));
        let mut state = self.state.lock();
        state.cancel_startup();
        let Some(marker) = state.marker.take() else {
            return;
        };
        let tombstone = self.tombstone();
        if tombstone.is_some_and(|path| std::fs::remove_file(path).is_ok()) {
            return;
        }
        let matters = self.verdict.unresolved || !state.launch.open.is_empty();
        if !matters
            || history::evaluate(
                location,
                &location.listing(),
                Some(&state.launch),
                self.policy,
            )
            .journaled
        {
            marker.remove();
        }
        drop(marker);
        if self.made_folder {
            let _ = std::fs::remove_dir(location.folder.path());
        }
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        self.end();
    }
}

/// A driver call under way. Dropping it records that the driver did not crash.
pub struct OpenSpan(Guard, (usize, Span));

impl Drop for OpenSpan {
    fn drop(&mut self) {
        self.0
            .0
            .state
            .lock_spinning()
            .leave(self.1, !thread::panicking());
    }
}
