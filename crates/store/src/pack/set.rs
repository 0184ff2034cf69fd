//! The packs under one name: adding one, and keeping them few.

use std::fmt;
use std::ops::Deref;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pipewarm_core::container::Label;
use pipewarm_core::pack::{Date, RowKind};

use super::entries::Entries;
use super::plan::{self, Limits, Outline, Plan};
use super::repack;
use super::view::View;
use super::write::PackWriter;
use crate::disk::lock::{SaveLock, Wait};
use crate::disk::names::Role;
use crate::place::{InUse, Off, Place};
use crate::sync::lock;
use crate::{Error, Report, Saved, disk};

/// A repack may bring more packs into view than could be open before it.
const MOST_REPACKS: usize = 4;

/// [`Entries`] that last between runs.
pub struct Packs {
    entries: Entries,
    place: Result<Place, Off>,
    report: Report,
    /// Held for a save.
    saver: Mutex<Saver>,
    /// The packs that were begun here, until they are seen. It is held from listing the folder until
    /// that view is in use, so that none replaces a later one.
    begun: Mutex<Vec<PathBuf>>,
    seen_others: AtomicBool,
    /// A pack has been added since the last tidying.
    added: AtomicBool,
}

struct Saver {
    next_id: u64,
    in_use: Option<InUse>,
}

impl Deref for Packs {
    type Target = Entries;

    fn deref(&self) -> &Entries {
        &self.entries
    }
}

impl Packs {
    /// `next_id` is that of the first pack that it adds.
    pub(super) fn new(
        label: Label,
        view: View,
        place: Result<Place, Off>,
        report: Report,
        next_id: u64,
    ) -> Self {
        let in_use = place
            .as_ref()
            .ok()
            .filter(|_| report.is_warm())
            .and_then(Place::mark_used);
        Self {
            entries: Entries::new(label, view, !matches!(place, Err(Off::Because(_)))),
            place,
            report,
            saver: Mutex::new(Saver { next_id, in_use }),
            begun: Mutex::default(),
            seen_others: AtomicBool::new(false),
            added: AtomicBool::new(false),
        }
    }

    /// What opening found.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Whether entries that others saved since it was opened have come into view.
    pub fn has_seen_others(&self) -> bool {
        self.seen_others.load(Ordering::SeqCst)
    }

    /// Why saving is off, if that is on purpose.
    pub(crate) fn off(&self) -> Option<&Off> {
        self.place
            .as_ref()
            .err()
            .filter(|off| matches!(off, Off::Because(_)))
    }

    /// Writes what is new as one pack. It waits for no other process, and merges packs only if
    /// [`Packs::tidy`] is long overdue.
    pub fn save(&self) -> Result<Saved, Error> {
        let place = match &self.place {
            Ok(place) => place,
            Err(Off::Because(_)) => return Ok(Saved::Off),
            Err(off) => {
                return self
                    .pending()
                    .map_or(Ok(Saved::Unchanged), |_| Err(off.error()));
            }
        };
        let saved = self.add_pack(place)?;
        if plan::is_overdue(&self.outlines().0, limits(place)) {
            self.tidy();
        }
        Ok(saved)
    }

    fn add_pack(&self, place: &Place) -> Result<Saved, Error> {
        let mut saver = lock(&self.saver);
        let state = lock(&self.state);
        let (mut records, view, today) =
            (state.unsaved.all(), Arc::clone(&state.view), state.today);
        drop(state);
        records.sort_by_key(|(row, _)| row.order);
        // An entry that was replaced before it was saved needs no removal.
        let is_stored = |key, id| {
            view.rows_of(key)
                .any(|(row, _)| row.kind == RowKind::Entry && row.id == id)
        };
        let needed: Vec<_> = records
            .iter()
            .filter(|(row, _)| row.kind != RowKind::Removal || is_stored(&row.key, row.id))
            .collect();
        let mut saved = Saved::Unchanged;
        if !needed.is_empty() {
            let id = std::mem::replace(&mut saver.next_id, disk::unique_id());
            place.folder.create()?;
            saver.in_use = saver.in_use.take().or_else(|| place.mark_used());
            let mut writer = self.start(place, Role::Adding, id, today)?;
            needed
                .iter()
                .try_for_each(|(row, entry)| writer.add(*row, entry.as_deref()))?;
            writer.finish()?;
            saved = Saved::Written;
            self.added.store(true, Ordering::Relaxed);
            disk::optional(self.look(place));
        }
        let mut state = lock(&self.state);
        records.iter().for_each(|(row, _)| state.unsaved.saved(row));
        Ok(saved)
    }

    /// Begins a pack, under a name with the role `temp`.
    fn start(&self, place: &Place, temp: Role, id: u64, today: Date) -> Result<PackWriter, Error> {
        let [temp, path] =
            [temp, Role::Pack].map(|role| place.folder.join(&place.stem.numbered(role, id)));
        lock(&self.begun).push(path.clone());
        PackWriter::new(&temp, &path, self.label, today)
    }

    fn look(&self, place: &Place) -> Result<(), Error> {
        let mut begun = lock(&self.begun);
        let before = self.view();
        let view = before.refreshed(place, &place.folder.names()?)?;
        let is_known = |path| begun.contains(path) || before.has(path);
        if view
            .packs
            .iter()
            .any(|pack| pack.header.next_order > 0 && !is_known(&pack.path))
        {
            self.seen_others.store(true, Ordering::SeqCst);
        }
        begun.retain(|path| !view.has(path));
        lock(&self.state).see(view);
        Ok(())
    }

    fn outlines(&self) -> (Vec<Outline>, Arc<View>, Date) {
        let state = lock(&self.state);
        (
            repack::outlines(&state.view, state.today),
            Arc::clone(&state.view),
            state.today,
        )
    }

    /// Prunes the folder, and repacks if a save or damage has made that due, unless another process
    /// is at it. What fails is left for another day.
    pub fn tidy(&self) {
        let Ok(place) = &self.place else {
            return;
        };
        // First, since a dead process's temp file may be what fills the disk.
        place.prune_if_free();
        let was_added = self.added.swap(false, Ordering::Relaxed);
        if (was_added || self.view().is_damaged()) && self.due(place).is_some() {
            match self.repack(place) {
                Ok(()) | Err(Error::LockTimeout { .. }) => {}
                Err(error) => log::warn!("the packs were not merged: {error}"),
            }
        }
    }

    fn due(&self, place: &Place) -> Option<(Plan, Arc<View>, Date)> {
        let (outlines, view, today) = self.outlines();
        let plan = plan::plan(&outlines, limits(place));
        (plan != Plan::Merge(Vec::new()) || view.is_damaged()).then_some((plan, view, today))
    }

    fn repack(&self, place: &Place) -> Result<(), Error> {
        let _lock = SaveLock::acquire(&place.folder, Wait::at_most(Duration::ZERO))?;
        self.look(place)?;
        for (plan, view, today) in std::iter::from_fn(|| self.due(place)).take(MOST_REPACKS) {
            let start = || self.start(place, Role::Temp, disk::unique_id(), today);
            let repacked = repack::run(&view, &plan, limits(place), today, start);
            self.look(place).and(repacked)?;
        }
        Ok(())
    }

    /// Lets go of the files, which others may then prune.
    pub(crate) fn release(&self) {
        lock(&self.saver).in_use = None;
        lock(&self.state).view = Arc::default();
    }
}

fn limits(place: &Place) -> Limits {
    let budget = place.options.budget;
    let days = budget.age.as_secs() / disk::SECONDS_PER_DAY;
    Limits {
        bytes: budget.file_limit(),
        days: days.try_into().unwrap_or(u32::MAX),
    }
}

impl fmt::Debug for Packs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Packs")
            .field("report", &self.report)
            .finish_non_exhaustive()
    }
}
