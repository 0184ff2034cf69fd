//! The crash-loop guard.
//!
//! While a driver reads stored bytes, its process holds a lock on a marker file of its own. A
//! marker that nobody holds is a death inside that span: a strike. The markers are the whole state,
//! so there is no counter for two processes to race on.
//!
//! Loading and merging are judged apart: surviving one forgives only its own strikes. Otherwise a
//! driver that dies only when merging would be forgiven at every start.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use crate::folder::Folder;
use crate::lock::{self, Attempt, Lockable, Mode, SaveLock};
use crate::names::{FileName, Role, Site, Stem};
use crate::{Error, disk, sys};

/// Deaths in a row that set a file aside.
const STRIKES: usize = 2;
/// Where locks do not work, a marker's process counts as dead after this long.
const LONGEST_SPAN: Duration = Duration::from_secs(60);

/// What the deaths so far mean for a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// Hand it to the driver.
    Use,
    /// It has been set aside.
    SetAside,
    /// It held an import, which has been undone: the file is now the one from before.
    RolledBack,
    /// Its replacement was fatal too.
    Off,
}

/// The guard's view of one cache, from one listing of its folder.
pub(crate) struct Guard {
    folder: Folder,
    stem: Stem,
    /// This cache's files.
    files: Vec<FileName>,
    strikes: Vec<FileName>,
    off: bool,
}

impl Guard {
    pub(crate) fn new(folder: &Folder, stem: &Stem, listing: &[FileName]) -> Self {
        let files: Vec<_> = listing
            .iter()
            .filter(|file| file.stem == *stem)
            .cloned()
            .collect();
        let is_strike = |file: &&FileName| {
            matches!(file.role, Role::Reading(_) | Role::Retrying(_)) && is_dead(folder, file)
        };
        Self {
            folder: folder.clone(),
            stem: stem.clone(),
            strikes: files.iter().filter(is_strike).cloned().collect(),
            files,
            off: listing.contains(&off_switch(stem)),
        }
    }

    fn path(&self, role: Role) -> PathBuf {
        self.folder.join(&self.stem.file(role))
    }

    fn has(&self, role: Role) -> bool {
        self.files.iter().any(|file| file.role == role)
    }

    /// Whether the file holds an import that no later process has survived.
    pub(crate) fn on_trial(&self) -> bool {
        self.has(Role::Trial)
    }

    pub(crate) fn is_struck_out(&self) -> bool {
        self.strikes.len() >= STRIKES
    }

    /// Judges the file, and changes nothing.
    pub(crate) fn verdict(&self) -> Verdict {
        if self.off
            || self
                .strikes
                .iter()
                .any(|strike| matches!(strike.role, Role::Retrying(_)))
        {
            Verdict::Off
        } else if self.is_struck_out() && self.has(Role::Data) {
            Verdict::SetAside
        } else {
            Verdict::Use
        }
    }

    /// Judges the file, and acts on it. If that fails the strikes stay, and so does the verdict.
    pub(crate) fn enforce(&mut self) -> Verdict {
        let verdict = self.verdict();
        let acted = match verdict {
            Verdict::Off => self.switch_off(),
            Verdict::SetAside if self.on_trial() => self.roll_back(),
            Verdict::SetAside => self.set_aside(),
            _ if self.has(Role::Data) => return verdict,
            // Strikes against a file that is gone must not count against the next one.
            _ => Ok(verdict),
        };
        let Some(verdict) = disk::optional(acted) else {
            return verdict;
        };
        for strike in self.strikes.drain(..) {
            disk::optional(disk::remove(&self.folder.join(&strike)));
        }
        verdict
    }

    fn switch_off(&self) -> Result<Verdict, Error> {
        let path = self.folder.join(&off_switch(&self.stem));
        let file = disk::open_or_create(&path)?;
        // Each start renews it, or pruning by age would switch loading back on.
        disk::run("touch", &path, || file.set_modified(SystemTime::now()))?;
        Ok(Verdict::Off)
    }

    fn set_aside(&self) -> Result<Verdict, Error> {
        let loading = self
            .strikes
            .iter()
            .any(|strike| strike.role == Role::Reading(Site::Load));
        let site = if loading { Site::Load } else { Site::Merge };
        disk::rename(&self.path(Role::Data), &self.path(Role::Crashed(site)))?;
        Ok(Verdict::SetAside)
    }

    fn roll_back(&mut self) -> Result<Verdict, Error> {
        let verdict = if self.has(Role::BeforeImport) {
            disk::rename(&self.path(Role::BeforeImport), &self.path(Role::Data))?;
            Verdict::RolledBack
        } else {
            disk::remove(&self.path(Role::Data))?;
            Verdict::SetAside
        };
        for trial in self.files.extract_if(.., |file| file.role == Role::Trial) {
            // As a dead import marker, it refuses that source from now on.
            let refused = FileName {
                role: Role::Importing,
                ..trial.clone()
            };
            disk::optional(disk::rename(
                &self.folder.join(&trial),
                &self.folder.join(&refused),
            ));
        }
        log::warn!(
            "{}: an import crashed the driver, and was undone",
            self.path(Role::Data).display()
        );
        Ok(verdict)
    }

    /// Opens a span in which a death is a strike.
    pub(crate) fn enter(&self, site: Site) -> Span {
        let retrying = self.has(Role::Crashed(site)) && !self.on_trial();
        let role = if retrying {
            Role::Retrying(site)
        } else {
            Role::Reading(site)
        };
        let strikes = self
            .strikes
            .iter()
            .filter(|strike| strike.role == Role::Reading(site));
        let settled = self.files.iter().filter(|file| match file.role {
            Role::Trial | Role::BeforeImport => site == Site::Load,
            role => role == Role::Crashed(site),
        });
        Span {
            _marker: Marker::place(
                self.folder
                    .join(&self.stem.numbered(role, disk::unique_id())),
            ),
            forgiven: strikes
                .chain(settled)
                .map(|file| self.folder.join(file))
                .collect(),
        }
    }

    /// Opens a span in which a death counts against the source with this hash alone. `None` if
    /// that source has killed the driver before.
    pub(crate) fn enter_import(&self, source: u64) -> Option<Span> {
        let marker = self.stem.numbered(Role::Importing, source);
        if self.files.contains(&marker) && is_dead(&self.folder, &marker) {
            return None;
        }
        disk::optional(self.folder.create());
        Some(Span {
            _marker: Marker::place(self.folder.join(&marker)),
            forgiven: Vec::new(),
        })
    }

    /// Keeps the present file, so that the import about to replace it can be undone.
    pub(crate) fn start_trial(&self, _lock: &SaveLock, source: u64) -> Result<(), Error> {
        let (data, backup) = (self.path(Role::Data), self.path(Role::BeforeImport));
        if self.has(Role::Data) && !self.on_trial() {
            disk::remove(&backup)?;
            // A copy cut short by a crash is harmless: it fails its checksum like any other file.
            let copy = |_| fs::copy(&data, &backup).map(drop);
            disk::run("back up", &data, || {
                fs::hard_link(&data, &backup).or_else(copy)
            })?;
        }
        let path = self.folder.join(&self.stem.numbered(Role::Trial, source));
        let trial = disk::open_or_create(&path)?;
        disk::run("write", &path, || trial.set_len(ARMED_LEN))
    }
}

/// Loading stays off across content versions: only a new driver or clearing ends it.
fn off_switch(stem: &Stem) -> FileName {
    let mut stem = stem.clone();
    stem.label.content_version = 0;
    stem.file(Role::Off)
}

/// A span in which the driver has stored bytes. Dropping it ends it with no strike, and with no
/// forgiveness either.
pub(crate) struct Span {
    _marker: Option<Marker>,
    forgiven: Vec<PathBuf>,
}

impl Span {
    /// The driver lived, so earlier deaths at this site are no longer in a row.
    pub(crate) fn survived(self) {
        for path in &self.forgiven {
            disk::optional(disk::remove(path));
        }
    }
}

/// A marker gets this length only once it is locked, so an empty one is never a strike. Setting a
/// length needs no disk block, which keeps the guard working on a full disk.
const ARMED_LEN: u64 = 1;

struct Marker {
    path: PathBuf,
    file: Lockable,
}

impl Marker {
    /// `None` where no marker can be made, as in a read-only folder: the span is then unguarded.
    fn place(path: PathBuf) -> Option<Self> {
        let mut file = Lockable::new(disk::optional(disk::open_or_create(&path))?);
        if file.try_lock(Mode::Exclusive) == Attempt::Busy {
            // Another process is importing the same source, and its marker serves.
            return None;
        }
        let marker = Self { path, file };
        let arm = || marker.file.file().set_len(ARMED_LEN);
        disk::optional(disk::run("write", &marker.path, arm)).map(|()| marker)
    }
}

impl Drop for Marker {
    /// Disarms before the lock goes, so that nobody finds it both armed and free.
    fn drop(&mut self) {
        let _ = self.file.file().set_len(0);
        disk::optional(disk::remove(&self.path));
    }
}

fn is_dead(folder: &Folder, marker: &FileName) -> bool {
    let path = folder.join(marker);
    let armed = |metadata: &fs::Metadata| metadata.len() == ARMED_LEN;
    // Probing an unarmed marker could take the lock just as its owner asks for it.
    let Some(metadata) = fs::metadata(&path).ok().filter(armed) else {
        return false;
    };
    match lock::probe(&path, Mode::Shared) {
        Some((Attempt::Held, probe)) => {
            probe.file().metadata().is_ok_and(|now| armed(&now)) && sys::is_at(probe.file(), &path)
        }
        Some((Attempt::Unsupported, _)) => metadata
            .modified()
            .is_ok_and(|made| disk::age(made) > LONGEST_SPAN),
        Some((Attempt::Busy, _)) | None => false,
    }
}
