//! The guard of one cache, for one launch.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Once, Weak};
use std::{process, thread};

use pipewarm_core::guard::{Given, Launch, Site, Span, Suspect, Verdict};

use super::history::{self, Judged};
use super::marker::Marker;
use super::running::{Running, this_thread};
use crate::container::hash;
use crate::disk::names::{FileName, Role};
use crate::disk::{self, sys};
use crate::place::Place;
use crate::sync::{lock, lock_briefly};

/// Says what this launch may hand the driver, and records what comes of it. The default one allows
/// everything and records nothing.
#[derive(Clone, Default)]
pub struct Guard(Arc<Watch>);

#[derive(Default)]
struct Watch {
    place: Option<Place>,
    verdict: Verdict,
    id: u64,
    /// The process and the thread that opened the cache. A forked child records nothing.
    process: u32,
    thread: usize,
    running: Mutex<Running>,
    is_confirmed: AtomicBool,
    is_companion: bool,
    /// The folder was made for the marker, and goes with it if nothing is saved.
    made_folder: bool,
    companions: Mutex<Vec<(&'static str, Guard)>>,
}

/// This process's launches that have not ended, oldest first.
static OPEN: Mutex<Vec<Weak<Watch>>> = Mutex::new(Vec::new());

extern "C" fn at_exit() {
    let open = lock_briefly(&OPEN).map(|open| open.clone());
    for watch in open.iter().flatten().filter_map(Weak::upgrade) {
        if watch.process == process::id()
            && let Some(mut running) = lock_briefly(&watch.running)
        {
            running.exit();
            // The next launch reads the marker, so that as little as possible is done here.
            let marker = running.marker.take();
            if running.launch.open.is_empty() && !watch.verdict.pending {
                marker.iter().for_each(Marker::remove);
            }
        }
    }
}

impl Guard {
    /// Judges the cache's history. `listing` is its folder's.
    pub(crate) fn begin(place: &Place, listing: &[FileName]) -> Self {
        Self::begin_as(place, listing, false)
    }

    fn begin_as(place: &Place, listing: &[FileName], is_companion: bool) -> Self {
        let Judged { verdict, last, .. } = history::settle(place, listing, None);
        let id = disk::unique_id().max(1);
        let mut made_folder = false;
        let marker = (!place.options.read_only).then(|| {
            if listing.is_empty() && !place.folder.path().exists() {
                made_folder = disk::optional(place.folder.create()).is_some();
            }
            Marker::place(place.folder.join(&place.stem.numbered(Role::Running, id)))
        });
        let (day, given) = (disk::day(), verdict.given);
        let launch = Launch {
            id,
            after: last,
            day,
            given,
            ..Launch::default()
        };
        let mut running = Running::new(marker.flatten(), launch, verdict.watched.clone());
        match verdict.on_trial {
            true => running.hold(Vec::new(), None),
            false => running.record(),
        }
        let watch = Arc::new(Watch {
            place: Some(place.clone()),
            verdict,
            id,
            process: process::id(),
            thread: this_thread(),
            running: Mutex::new(running),
            is_confirmed: AtomicBool::new(false),
            is_companion,
            made_folder,
            companions: Mutex::default(),
        });
        static REGISTER: Once = Once::new();
        REGISTER.call_once(|| sys::process::at_exit(at_exit));
        lock(&OPEN).push(Arc::downgrade(&watch));
        Self(watch)
    }

    /// The guard for other things that are stored beside this cache, such as warm-up keys. It has
    /// a history of its own, and gets through and ends when this one does.
    pub fn companion(&self, name: &'static str) -> Self {
        let mut companions = lock(&self.0.companions);
        if let Some((_, guard)) = companions.iter().find(|(known, _)| *known == name) {
            return guard.clone();
        }
        let Some(mut place) = self.0.place.clone() else {
            return Self::default();
        };
        place.stem.name = place.stem.name.beside(name);
        let guard = Self::begin_as(&place, &place.listing(), true);
        if lock(&self.0.running).is_through {
            guard.confirm();
        }
        companions.push((name, guard.clone()));
        guard
    }

    /// The guard of the cache that a warm-up most likely fills: one that this thread opened, for a
    /// driver, and the latest.
    pub(crate) fn nearest() -> Self {
        let open = lock(&OPEN).clone();
        let open = open.iter().filter_map(Weak::upgrade);
        let caches = open.filter(|it| !it.is_companion && it.process == process::id());
        let is_drivers = |watch: &Watch| watch.place.as_ref().is_some_and(Place::is_drivers);
        let nearest = caches.max_by_key(|it| (it.thread == this_thread(), is_drivers(it)));
        nearest.map(Self).unwrap_or_default()
    }

    /// What this launch is to do.
    pub fn verdict(&self) -> &Verdict {
        &self.0.verdict
    }

    /// Whether what is stored under `key` must be kept from the driver.
    pub fn withholds(&self, key: &[u8]) -> bool {
        self.verdict().given != Given::Stored || names(&self.verdict().skipped, key)
    }

    /// Whether the last death fell on `key`: see [`Verdict::watched`].
    pub fn watches(&self, key: &[u8]) -> bool {
        names(&self.verdict().watched, key)
    }

    /// Opens a span in which a death counts against what is stored under `key`, or against it all.
    pub fn enter(&self, site: Site, key: Option<&[u8]>) -> OpenSpan {
        let suspect = key.map(suspect);
        let call = (this_thread(), Span { site, suspect });
        lock(&self.0.running).enter(call);
        OpenSpan(self.clone(), call)
    }

    /// Stored bytes are loaded. If the engine has asked for it, a death counts until it confirms.
    pub fn hold_if_asked(&self) {
        let mut running = lock(&self.0.running);
        if self.0.until_confirmed() && !running.is_holding() {
            running.hold(Vec::new(), None);
        }
    }

    /// A death counts against these keys until the game has got through its first frames, which it
    /// shows by a save unless it is to confirm. Then `on_pass` runs.
    pub(crate) fn hold(&self, keys: &[[u8; 8]], on_pass: impl FnOnce() + Send + 'static) {
        let suspects = keys.iter().map(|key| suspect(key)).collect();
        lock(&self.0.running).hold(suspects, Some(Box::new(on_pass)));
    }

    /// The game's first frames have run.
    pub fn confirm(&self) {
        if !self.0.is_confirmed.swap(true, Ordering::Relaxed) {
            self.with_companions(&|watch| lock(&watch.running).get_through());
        }
    }

    pub(crate) fn got_to_a_save(&self) {
        if !self.0.until_confirmed() {
            self.confirm();
        }
    }

    /// The cache is about to be closed or, with a lost device, discarded.
    pub(crate) fn closing(&self, device_lost: bool) {
        self.with_companions(&|watch| {
            let mut running = lock(&watch.running);
            running.has_failed |= thread::panicking() || (device_lost && watch.until_confirmed());
            match device_lost {
                true => running.let_go(),
                false => running.get_through(),
            }
        });
    }

    /// Nothing more is handed to the driver.
    pub(crate) fn end(&self) {
        self.with_companions(&Watch::end);
    }

    /// Whether the cache's files have been cleared since it was opened, so that it must not save.
    pub fn was_cleared(&self) -> bool {
        self.0.tombstone().is_some_and(|path| path.exists())
    }

    fn with_companions(&self, act: &dyn Fn(&Watch)) {
        let companions = lock(&self.0.companions).clone();
        companions.iter().for_each(|(_, guard)| act(&guard.0));
        act(&self.0);
    }
}

fn suspect(key: &[u8]) -> Suspect {
    Suspect::new(hash::short(key))
}

fn names(suspects: &[Suspect], key: &[u8]) -> bool {
    !suspects.is_empty() && suspects.contains(&suspect(key))
}

impl Watch {
    fn until_confirmed(&self) -> bool {
        let place = self.place.as_ref();
        place.is_some_and(|place| place.options.guard_until_confirmed)
    }

    /// What clearing renames the marker to.
    fn tombstone(&self) -> Option<std::path::PathBuf> {
        let place = self.place.as_ref()?;
        Some(
            place
                .folder
                .join(&place.stem.numbered(Role::Cleared, self.id)),
        )
    }

    fn end(&self) {
        let Some(place) = self
            .place
            .as_ref()
            .filter(|_| self.process == process::id())
        else {
            return;
        };
        lock(&OPEN).retain(|open| !std::ptr::eq(open.as_ptr(), self));
        let mut running = lock(&self.running);
        running.let_go();
        let Some(marker) = running.marker.take() else {
            return;
        };
        if self
            .tombstone()
            .is_some_and(|path| std::fs::remove_file(path).is_ok())
        {
            return;
        }
        let matters = self.verdict.pending || !running.launch.open.is_empty();
        if !matters || history::settle(place, &place.listing(), Some(&running.launch)).filed {
            marker.remove();
        }
        drop(marker);
        if self.made_folder {
            let _ = std::fs::remove_dir(place.folder.path());
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.end();
    }
}

/// A driver call under way. Dropping it says that the driver lived.
pub struct OpenSpan(Guard, (usize, Span));

impl Drop for OpenSpan {
    fn drop(&mut self) {
        lock(&self.0.0.running).leave(self.1, !thread::panicking());
    }
}
