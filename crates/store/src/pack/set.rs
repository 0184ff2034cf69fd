//! The packs of one cache: adding one at each save, and keeping them few.

use std::fmt;
use std::fs::File;
use std::ops::Deref;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use pipewarm_core::container::Label;
use pipewarm_core::internal::pack::{Date, RowKind};

use super::entries::Entries;
use super::journal::Journal;
use super::plan::{self, Limits, PackStats, Plan};
use super::repack;
use super::view::View;
use super::write::PackWriter;
use crate::fs::lock::{Deadline, SaveLock};
use crate::fs::names::Role;
use crate::location::{InUse, Location, SavingOff};
use crate::sync::{Mutex, Rank};
use crate::{Error, Report, Saved, former, fs};

/// Repacking repeats, since it may bring packs into view that were past the limit on open files.
const MAX_REPACKS: usize = 4;
/// With less than this free, the rest of the disk is better left to the game.
const MIN_FREE_BYTES: u64 = 16 << 20;

/// [`Entries`] that persist between launches.
pub struct Packs {
    pub(super) entries: Entries,
    location: Result<Location, SavingOff>,
    pub(super) report: Report,
    /// Locked for the whole of a save.
    saver: Mutex<Saver>,
    /// The packs that this process wrote and that are not in the view yet. It is locked throughout
    /// a refresh, so that an older view never replaces a newer one.
    own_packs: Mutex<Vec<PathBuf>>,
    journal: Mutex<Journal>,
    seen_others: AtomicBool,
    /// Whether a pack has been added since the last [`Packs::maintain`].
    added: AtomicBool,
    save_failed: AtomicBool,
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
    /// `next_id` is the id for the first pack that a save adds.
    pub(super) fn new(
        label: Label,
        view: View,
        location: Result<Location, SavingOff>,
        report: Report,
        next_id: u64,
    ) -> Self {
        let in_use = location
            .as_ref()
            .ok()
            .filter(|_| report.is_warm())
            .and_then(Location::mark_used);
        Self {
            entries: Entries::new(
                label,
                view,
                !matches!(location, Err(SavingOff::Intended(_))),
            ),
            location,
            report,
            saver: Mutex::new(Rank::PackSave, Saver { next_id, in_use }),
            own_packs: Mutex::new(Rank::PackRefresh, Vec::new()),
            journal: Mutex::new(Rank::PackJournal, Journal::default()),
            seen_others: AtomicBool::new(false),
            added: AtomicBool::new(false),
            save_failed: AtomicBool::new(false),
        }
    }

    /// The outcome of opening the packs.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Whether entries that another process saved after the open have come into view.
    pub fn has_seen_others(&self) -> bool {
        self.seen_others.load(Ordering::SeqCst)
    }

    /// Why saving is off, if that is on purpose.
    pub(crate) fn off(&self) -> Option<&SavingOff> {
        self.location
            .as_ref()
            .err()
            .filter(|off| matches!(off, SavingOff::Intended(_)))
    }

    /// Writes the unsaved entries as one pack. It waits for no other process, and merges packs only
    /// if [`Packs::maintain`] is long overdue.
    pub fn save(&self) -> Result<Saved, Error> {
        let saved = self.save_without_repack()?;
        if self
            .location
            .as_ref()
            .is_ok_and(|location| plan::is_overdue(&self.stats().0, limits(location)))
        {
            self.maintain();
        }
        Ok(saved)
    }

    /// As [`Packs::save`], for a process that is exiting. It does not wait for a repack either.
    pub fn save_without_repack(&self) -> Result<Saved, Error> {
        let saved = match &self.location {
            Ok(location) => self.add_pack(location),
            Err(SavingOff::Intended(_)) => Ok(Saved::Off),
            Err(off) => self
                .pending()
                .map_or(Ok(Saved::Unchanged), |_| Err(off.error())),
        };
        self.save_failed.store(saved.is_err(), Ordering::Relaxed);
        saved
    }

    pub(crate) fn has_journal(&self) -> bool {
        self.location.as_ref().is_ok_and(|it| it.options.journal)
    }

    /// Whether there is a journal, with room for work that `is_optional`, or for any.
    pub(crate) fn can_journal(&self, is_optional: bool) -> bool {
        self.has_journal() && self.journal.lock().has_room(is_optional)
    }

    /// Appends what is unsaved to the journal, so that it outlives this process. It waits for no save.
    pub fn write_journal(&self) {
        if let Some(location) = self.location.as_ref().ok().filter(|it| it.options.journal) {
            self.journal.lock().append(location, &self.entries);
        }
    }

    /// Whether the last save failed, or the disk is too full for the next.
    pub(crate) fn is_out_of_space(&self) -> bool {
        let free = |location: &Location| fs4::available_space(location.folder.path());
        self.save_failed.load(Ordering::Relaxed)
            || self
                .location
                .as_ref()
                .is_ok_and(|it| free(it).is_ok_and(|free| free < MIN_FREE_BYTES))
    }

    /// A file with no name, on the same disk as the packs. The system's temporary folder may be memory.
    pub fn scratch_file(&self) -> Option<File> {
        let location = self.location.as_ref().ok()?;
        let path = location
            .folder
            .join(&location.stem.numbered(Role::PackTemp, fs::unique_id()));
        let file = fs::optional(
            location
                .folder
                .create()
                .and_then(|()| fs::create_new(&path)),
        )?;
        fs::optional(fs::remove(&path));
        Some(file)
    }

    fn add_pack(&self, location: &Location) -> Result<Saved, Error> {
        let mut saver = self.saver.lock();
        let state = self.state.lock();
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
            let id = std::mem::replace(&mut saver.next_id, fs::unique_id());
            location.folder.create()?;
            former::record(location);
            saver.in_use = saver.in_use.take().or_else(|| location.mark_used());
            let mut writer = self.start(location, Role::PackTemp, id, today)?;
            needed
                .iter()
                .try_for_each(|(row, entry)| writer.add(*row, entry.as_deref()))?;
            writer.finish()?;
            saved = Saved::Written;
            self.added.store(true, Ordering::Relaxed);
            fs::optional(self.refresh(location));
        }
        let mut state = self.state.lock();
        records.iter().for_each(|(row, _)| state.unsaved.saved(row));
        drop(state);
        self.journal.lock().restart(location, &self.entries);
        Ok(saved)
    }

    /// Creates a pack's writer, whose temp file has the role `temp`.
    fn start(
        &self,
        location: &Location,
        temp: Role,
        id: u64,
        today: Date,
    ) -> Result<PackWriter, Error> {
        let [temp, path] =
            [temp, Role::Pack].map(|role| location.folder.join(&location.stem.numbered(role, id)));
        self.own_packs.lock().push(path.clone());
        PackWriter::new(&temp, &path, self.label, today)
    }

    fn refresh(&self, location: &Location) -> Result<(), Error> {
        let mut own_packs = self.own_packs.lock();
        let before = self.view();
        let view = before.refreshed(location, &location.folder.names()?)?;
        let is_known = |path| own_packs.contains(path) || before.has(path);
        let mut with_entries = view.packs.iter().filter(|it| it.header.next_order > 0);
        if with_entries.any(|pack| !is_known(&pack.path)) {
            self.seen_others.store(true, Ordering::SeqCst);
        }
        own_packs.retain(|path| !view.has(path));
        self.state.lock().set_view(view);
        Ok(())
    }

    fn stats(&self) -> (Vec<PackStats>, Arc<View>, Date) {
        let state = self.state.lock();
        let (view, today) = (Arc::clone(&state.view), state.today);
        (repack::stats(&view, today), view, today)
    }

    /// Prunes the folder, and repacks if a save or damage has made that due, unless another process
    /// holds the lock. A failure is only logged, since a later call tries again.
    pub fn maintain(&self) {
        let Ok(location) = &self.location else {
            return;
        };
        // Pruning comes first, since a dead process's temp file may be what fills the disk.
        location.prune_if_free();
        let was_added = self.added.swap(false, Ordering::Relaxed);
        if (was_added || self.view().is_damaged()) && self.due(location).is_some() {
            match self.repack(location) {
                Ok(()) | Err(Error::LockTimeout { .. }) => {}
                Err(error) => log::warn!("the packs were not merged: {error}"),
            }
        }
    }

    fn due(&self, location: &Location) -> Option<(Plan, Arc<View>, Date)> {
        let (stats, view, today) = self.stats();
        let plan = plan::plan(&stats, limits(location));
        (plan != Plan::Merge(Vec::new()) || view.is_damaged()).then_some((plan, view, today))
    }

    fn repack(&self, location: &Location) -> Result<(), Error> {
        let _lock = SaveLock::acquire(&location.folder, Deadline::after(Duration::ZERO))?;
        self.refresh(location)?;
        for (plan, view, today) in std::iter::from_fn(|| self.due(location)).take(MAX_REPACKS) {
            let start = || self.start(location, Role::Temp, fs::unique_id(), today);
            let repacked = repack::run(&view, &plan, limits(location), today, start);
            self.refresh(location).and(repacked)?;
        }
        Ok(())
    }

    /// Closes the files, so that other processes may prune them.
    pub(crate) fn release(&self) {
        self.saver.lock().in_use = None;
        self.state.lock().view = Arc::default();
    }
}

fn limits(location: &Location) -> Limits {
    let budget = location.options.budget;
    let days = budget.age.as_secs() / fs::SECONDS_PER_DAY;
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
