//! The packs under one name: opening them, adding one, and keeping them few.

use std::fmt;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::pack::{Date, RowKind};

use super::entries::Entries;
use super::file::PackFile;
use super::plan::{self, Limits, Plan};
use super::repack;
use super::view::View;
use super::write::PackWriter;
use crate::disk::folder::Folder;
use crate::disk::lock::{SaveLock, Wait};
use crate::disk::names::{Role, Stem};
use crate::miss::Miss;
use crate::sync::lock;
use crate::upkeep::prune;
use crate::{Budget, Error, Options, Reason, Report, Saved, disk};

/// A repack may bring more packs into view than could be open before it.
const MOST_REPACKS: usize = 4;

struct Place {
    folder: Folder,
    stem: Stem,
    budget: Budget,
}

/// [`Entries`] that last between runs.
pub struct Packs {
    entries: Entries,
    /// `None` if nothing is ever written.
    place: Option<Place>,
    report: Report,
    /// Held for a save. It has the id of the next pack.
    saving: Mutex<u64>,
    /// Held from listing the folder until that view is in use, so that none replaces a later one.
    looking: Mutex<()>,
    /// A pack has been added since the last tidying.
    added: AtomicBool,
    last_written: AtomicU64,
    /// The packs that were begun here, until they are seen.
    begun: Mutex<Vec<PathBuf>>,
    seen_others: AtomicBool,
}

impl Deref for Packs {
    type Target = Entries;

    fn deref(&self) -> &Entries {
        &self.entries
    }
}

impl Packs {
    /// Reads the header and the table of each pack. `identity` is that of a kind that has a device.
    pub fn open(
        options: &Options,
        kind: PayloadKind,
        identity: Option<DeviceIdentity>,
    ) -> Result<Self, Error> {
        let started = Instant::now();
        options.check()?;
        let label = match identity {
            Some(identity) => Label::new(kind, identity, options.content_version),
            None => Label::without_device(kind),
        };
        let stem = Stem {
            name: options.cache_name()?,
            label,
        };
        let off = |reason| {
            Ok(Self::new(
                label,
                View::default(),
                None,
                Report {
                    outcome: Err(Miss::new(reason, "")),
                    path: None,
                    elapsed: started.elapsed(),
                },
                0,
            ))
        };
        let Some(folder) = options.app_folder()?.map(Folder::new) else {
            return off(Reason::NoFolder);
        };
        if crate::options::disabled_by_environment() {
            return off(Reason::Disabled);
        } else if label.identity.is_capture_tool() {
            return off(Reason::CaptureTool);
        }
        let view = View::default()
            .refreshed(&folder, &stem)
            .unwrap_or_else(View::unreadable);
        let id = disk::unique_id();
        let largest = view.packs.iter().max_by_key(|pack| pack.header.file_len());
        let report = Report {
            outcome: largest.map(|_| view.bytes()).ok_or_else(|| {
                view.trouble
                    .clone()
                    .unwrap_or_else(|| Miss::new(Reason::NoFile, ""))
            }),
            path: Some(largest.map_or_else(
                || folder.join(&stem.numbered(Role::Pack, id)),
                |pack| pack.path.clone(),
            )),
            elapsed: started.elapsed(),
        };
        let place = Place {
            folder,
            stem,
            budget: options.budget,
        };
        Ok(Self::new(
            label,
            view,
            (!options.read_only).then_some(place),
            report,
            id,
        ))
    }

    /// A pack that stands alone, such as one that a game ships. It is never written.
    pub fn open_file(path: &Path) -> Result<Self, Error> {
        let started = Instant::now();
        let pack = PackFile::require(path)?;
        let (label, bytes) = (pack.header.label, pack.header.file_len());
        let view = View {
            packs: vec![Arc::new(pack)],
            ..View::default()
        };
        let report = Report {
            outcome: Ok(bytes),
            path: Some(path.to_owned()),
            elapsed: started.elapsed(),
        };
        Ok(Self::new(label, view, None, report, 0))
    }

    fn new(label: Label, view: View, place: Option<Place>, report: Report, id: u64) -> Self {
        Self {
            entries: Entries::new(label, view, place.is_some()),
            place,
            report,
            saving: Mutex::new(id),
            looking: Mutex::default(),
            added: AtomicBool::new(false),
            last_written: AtomicU64::new(0),
            begun: Mutex::default(),
            seen_others: AtomicBool::new(false),
        }
    }

    /// What opening found.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Writes what is new as one pack. It waits for no other process, and merges packs only if
    /// [`Packs::tidy`] is long overdue.
    pub fn save(&self) -> Result<Saved, Error> {
        let Some(place) = &self.place else {
            return Ok(Saved::Off);
        };
        let saved = self.add_pack(place)?;
        if plan::is_overdue(&self.outlines().0, place.limits()) {
            self.tidy();
        }
        Ok(saved)
    }

    fn add_pack(&self, place: &Place) -> Result<Saved, Error> {
        let mut next_id = lock(&self.saving);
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
        if !needed.is_empty() {
            let id = std::mem::replace(&mut *next_id, disk::unique_id());
            place.folder.create()?;
            let mut writer = self.start(place, Role::Adding, id, today)?;
            needed
                .iter()
                .try_for_each(|(row, entry)| writer.add(*row, entry.as_deref()))?;
            writer.finish()?;
            self.last_written.store(
                needed.iter().map(|(row, _)| u64::from(row.len)).sum(),
                Ordering::Relaxed,
            );
            self.added.store(true, Ordering::Relaxed);
            disk::optional(self.look(place));
        }
        let mut state = lock(&self.state);
        records.iter().for_each(|(row, _)| state.unsaved.saved(row));
        Ok(if needed.is_empty() {
            Saved::Unchanged
        } else {
            Saved::Written
        })
    }

    fn look(&self, place: &Place) -> Result<(), Error> {
        let _looking = lock(&self.looking);
        let before = self.view();
        let view = before.refreshed(&place.folder, &place.stem)?;
        let mut begun = lock(&self.begun);
        let is_known =
            |path| begun.contains(path) || before.packs.iter().any(|it| it.path == *path);
        if view
            .packs
            .iter()
            .any(|pack| pack.header.next_order > 0 && !is_known(&pack.path))
        {
            self.seen_others.store(true, Ordering::SeqCst);
        }
        begun.retain(|path| view.packs.iter().all(|pack| pack.path != *path));
        lock(&self.state).see(view);
        Ok(())
    }

    /// Whether entries that others saved since it was opened have come into view.
    pub fn has_seen_others(&self) -> bool {
        self.seen_others.load(Ordering::SeqCst)
    }

    fn start(&self, place: &Place, temp: Role, id: u64, today: Date) -> Result<PackWriter, Error> {
        lock(&self.begun).push(place.folder.join(&place.stem.numbered(Role::Pack, id)));
        place.start(temp, id, today)
    }

    fn outlines(&self) -> (Vec<plan::Outline>, Arc<View>, Date) {
        let state = lock(&self.state);
        (
            repack::outlines(&state.view, state.today),
            Arc::clone(&state.view),
            state.today,
        )
    }

    /// Repacks and prunes, if a save or damage has made that due and no other process is at it. What
    /// fails is left for another day.
    pub fn tidy(&self) {
        let view = self.view();
        let damaged = !view.broken.is_empty() || view.packs.iter().any(|pack| pack.is_damaged());
        drop(view);
        if let Some(place) = &self.place
            && (self.added.swap(false, Ordering::Relaxed) || damaged)
        {
            match self.repack(place) {
                Ok(()) | Err(Error::LockTimeout { .. }) => {}
                Err(error) => log::warn!("the packs were not tidied: {error}"),
            }
        }
    }

    fn repack(&self, place: &Place) -> Result<(), Error> {
        let save_lock = SaveLock::acquire(&place.folder, Wait::at_most(Duration::ZERO))?;
        // The limits of recipes say nothing about the caches beside them.
        let budget = if self.label.kind.has_device() {
            place.budget
        } else {
            Budget::UNLIMITED
        };
        // First, since a dead process's temp file may be what fills the disk.
        disk::optional(prune::run(
            &save_lock,
            &place.folder,
            &budget,
            Some(&place.stem),
        ));
        self.look(place)?;
        for _ in 0..MOST_REPACKS {
            let (outlines, view, today) = self.outlines();
            let plan = plan::plan(&outlines, place.limits());
            if plan == Plan::Merge(Vec::new()) && view.broken.is_empty() {
                break;
            }
            let start = || self.start(place, Role::Temp, disk::unique_id(), today);
            let repacked = repack::run(&view, &plan, place.limits(), today, start);
            self.look(place).and(repacked)?;
        }
        Ok(())
    }
}

impl Place {
    fn limits(&self) -> Limits {
        let days = self.budget.age.as_secs() / disk::SECONDS_PER_DAY;
        Limits {
            bytes: self.budget.file_limit(),
            days: days.try_into().unwrap_or(u32::MAX),
        }
    }

    /// Begins a pack, under a name with the role `temp`.
    fn start(&self, temp: Role, id: u64, today: Date) -> Result<PackWriter, Error> {
        let [temp, path] =
            [temp, Role::Pack].map(|role| self.folder.join(&self.stem.numbered(role, id)));
        PackWriter::new(&temp, &path, self.stem.label, today)
    }
}

impl fmt::Debug for Packs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Packs")
            .field("report", &self.report)
            .finish_non_exhaustive()
    }
}
