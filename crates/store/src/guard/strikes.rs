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
use std::time::SystemTime;

use super::marker::{ARMED_LEN, Marker, is_dead};
use crate::disk::folder::Folder;
use crate::disk::lock::SaveLock;
use crate::disk::names::{FileName, Role, Site, Stem};
use crate::{Error, disk};

/// Deaths in a row that set a file aside.
const STRIKES: usize = 2;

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

    fn count(&self, role: Role) -> usize {
        self.strikes
            .iter()
            .filter(|strike| strike.role == role)
            .count()
    }

    /// Where the driver has died twice in a row, if it has.
    pub(crate) fn fatal_site(&self) -> Option<Site> {
        let [loads, merges] = [Site::Load, Site::Merge].map(|site| self.count(Role::Reading(site)));
        let time = |file: &FileName| fs::metadata(self.folder.join(file)).ok()?.modified().ok();
        // A death in a merge and one in a load are in a row unless a load has succeeded in between.
        let since_last_load = |strike: &FileName| time(strike) >= time(&self.stem.file(Role::Used));
        if loads >= STRIKES || (loads > 0 && merges > 0 && self.strikes.iter().all(since_last_load))
        {
            Some(Site::Load)
        } else {
            (merges >= STRIKES).then_some(Site::Merge)
        }
    }

    /// Judges the file, and changes nothing.
    pub(crate) fn verdict(&self) -> Verdict {
        // Merges are rare and run at shutdown, when impatient players kill games. So one death in
        // one, perhaps months after the first two, is too little to turn loading off for.
        let fatal_again = self.count(Role::Retrying(Site::Load)) > 0
            || self.count(Role::Retrying(Site::Merge)) >= STRIKES;
        if self.off || fatal_again {
            Verdict::Off
        } else if self.fatal_site().is_some() && self.has(Role::Data) {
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
        disk::optional(acted)
            .inspect(|_| self.clear_strikes())
            .unwrap_or(verdict)
    }

    fn clear_strikes(&mut self) {
        for strike in self.strikes.drain(..) {
            disk::optional(disk::remove(&self.folder.join(&strike)));
        }
    }

    fn switch_off(&self) -> Result<Verdict, Error> {
        let path = self.folder.join(&off_switch(&self.stem));
        let file = disk::open_or_create(&path)?;
        // Each start renews it, or pruning by age would switch loading back on.
        disk::run("touch", &path, || file.set_modified(SystemTime::now()))?;
        Ok(Verdict::Off)
    }

    fn set_aside(&self) -> Result<Verdict, Error> {
        let site = self.fatal_site().unwrap_or(Site::Load);
        disk::rename(&self.path(Role::Data), &self.path(Role::Crashed(site)))?;
        Ok(Verdict::SetAside)
    }

    fn roll_back(&mut self) -> Result<Verdict, Error> {
        // First, so that a process which starts meanwhile cannot hold them against the restored file.
        self.clear_strikes();
        let verdict = if self.has(Role::BeforeImport) {
            disk::rename(&self.path(Role::BeforeImport), &self.path(Role::Data))?;
            Verdict::RolledBack
        } else {
            self.set_aside()?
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
        let strikes = self.strikes.iter().filter(
            |strike| matches!(strike.role, Role::Reading(at) | Role::Retrying(at) if at == site),
        );
        let settled = self.files.iter().filter(|file| match file.role {
            Role::Trial | Role::BeforeImport => site == Site::Load,
            role => role == Role::Crashed(site),
        });
        let marker = self.stem.numbered(role, disk::unique_id());
        self.span(&marker, strikes.chain(settled).cloned().collect())
    }

    fn span(&self, marker: &FileName, forgiven: Vec<FileName>) -> Span {
        Span {
            marker: Marker::place(self.folder.join(marker)),
            folder: self.folder.clone(),
            forgiven,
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
        Some(self.span(&marker, Vec::new()))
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
    marker: Option<Marker>,
    folder: Folder,
    forgiven: Vec<FileName>,
}

impl Span {
    /// The driver lived, so earlier deaths at this site are no longer in a row, and the imports
    /// that it was given have passed their trial.
    pub(crate) fn survived(mut self) {
        if self.has_later_import() {
            // There is one backup, from before them all, so they stay on trial together.
            self.forgiven
                .retain(|file| !matches!(file.role, Role::Trial | Role::BeforeImport));
        }
        for file in &self.forgiven {
            disk::optional(disk::remove(&self.folder.join(file)));
        }
    }

    /// The process lives to tell, but this counts as a death.
    pub(crate) fn failed(self) {
        self.marker.into_iter().for_each(Marker::leave_armed);
    }

    fn has_later_import(&self) -> bool {
        let Some(trial) = self.forgiven.iter().find(|file| file.role == Role::Trial) else {
            return false;
        };
        let is_later = |file: &FileName| {
            file.role == Role::Trial && file.stem == trial.stem && !self.forgiven.contains(file)
        };
        disk::optional(self.folder.names()).is_none_or(|files| files.iter().any(is_later))
    }
}
