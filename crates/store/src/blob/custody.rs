//! Carrying the guard's verdict out on a blob, and keeping what an import replaces.
//!
//! Nothing is deleted here that may be innocent. A file that is withheld waits as `aside`, and is
//! then either `crashed-load`, or back in place. If another has taken that place meanwhile it is
//! `returning`: the next launch loads it, and its save merges the two.

use std::fs;

use pipewarm_core::guard::{Blame, Given, Verdict};

use crate::disk::lock::SaveLock;
use crate::disk::names::{FileName, Role};
use crate::place::Place;
use crate::{Error, disk};

/// One cache's files, as one listing showed them and as they have been changed since.
#[derive(Clone)]
pub(super) struct Custody {
    place: Place,
    files: Vec<FileName>,
}

impl Custody {
    pub(super) fn new(place: &Place, listing: &[FileName]) -> Self {
        let ours = listing.iter().filter(|file| file.stem == place.stem);
        Self {
            place: place.clone(),
            files: ours.cloned().collect(),
        }
    }

    pub(super) fn has(&self, role: Role) -> bool {
        self.files.iter().any(|file| file.role == role)
    }

    /// The imported sources that no later launch has got through yet.
    pub(super) fn on_trial(&self) -> Vec<[u8; 8]> {
        let trials = self.files.iter().filter(|file| file.role == Role::Trial);
        trials
            .filter_map(|file| file.id)
            .map(u64::to_le_bytes)
            .collect()
    }

    pub(super) fn rename(&mut self, from: Role, to: Role) {
        let (source, target) = (self.place.path(from), self.place.path(to));
        if !self.place.options.read_only && disk::optional(disk::rename(&source, &target)).is_some()
        {
            self.files.retain(|file| file.role != from);
            self.files.push(self.place.stem.file(to));
        }
    }

    pub(super) fn remove(&mut self, chosen: impl Fn(Role) -> bool) {
        for file in self.files.extract_if(.., |file| chosen(file.role)) {
            if !self.place.options.read_only {
                disk::optional(disk::remove(&self.place.folder.join(&file)));
            }
        }
    }

    fn bring_back(&mut self, from: Role) {
        if self.has(from) {
            // Asked of the disk, since a listing leaves out links.
            let taken = fs::symlink_metadata(self.place.path(Role::Data)).is_ok();
            self.rename(from, if taken { Role::Returning } else { Role::Data });
        }
    }

    pub(super) fn carry_out(&mut self, verdict: &Verdict) {
        match (verdict.given, verdict.blame, self.has(Role::Aside)) {
            (Given::Fresh, _, false) if self.has(Role::Returning) => {
                self.rename(Role::Returning, Role::Aside);
            }
            (Given::Fresh, _, false) => self.rename(Role::Data, Role::Aside),
            (Given::Stored, Blame::None, true) => self.bring_back(Role::Aside),
            (_, Blame::Suspects | Blame::All, true) => self.condemn(Role::Aside),
            _ => {}
        }
    }

    /// The file is guilty, and with it the imports that it holds.
    pub(super) fn condemn(&mut self, role: Role) {
        log::warn!("{} is set aside", self.place.path(Role::Data).display());
        self.rename(role, Role::Condemned);
        self.remove(|role| role == Role::Trial);
        self.bring_back(Role::BeforeImport);
    }

    /// The first release turned caching off for good, often for a fault of the game's own. What it
    /// set aside on the way gets a fair trial.
    pub(super) fn pardon(&mut self, listing: &[FileName]) {
        let mut off = self.place.stem.file(Role::Off);
        off.stem.label.content_version = 0;
        if listing.contains(&off) && !self.place.options.read_only {
            self.bring_back(Role::CondemnedInMerge);
            self.bring_back(Role::Condemned);
            disk::optional(disk::remove(&self.place.folder.join(&off)));
        }
    }

    /// Keeps the present file, so that the imports about to replace it can be undone.
    pub(super) fn start_trial(&mut self, _lock: &SaveLock, sources: &[u64]) -> Result<(), Error> {
        let (data, backup) = (
            self.place.path(Role::Data),
            self.place.path(Role::BeforeImport),
        );
        let is_first = !self.has(Role::Trial);
        // From here on it knows only what it has made, which is what `end_trial` then takes back.
        self.files.clear();
        if is_first && data.exists() {
            self.files.push(self.place.stem.file(Role::BeforeImport));
            disk::remove(&backup)?;
            // A copy cut short by a crash is harmless: it fails its checksum like any other file.
            let copy = |_| fs::copy(&data, &backup).map(drop);
            disk::run("back up", &data, || {
                fs::hard_link(&data, &backup).or_else(copy)
            })?;
        }
        for source in sources {
            let trial = self.place.stem.numbered(Role::Trial, *source);
            let path = self.place.folder.join(&trial);
            self.files.push(trial);
            let file = disk::open_or_create(&path)?;
            // Pruning takes an empty one for litter.
            disk::run("write", &path, || file.set_len(1))?;
        }
        Ok(())
    }

    pub(super) fn end_trial(&mut self) {
        self.remove(|role| matches!(role, Role::Trial | Role::BeforeImport));
    }

    /// A launch has got through with the imports that this listing showed.
    pub(super) fn acquit(mut self) {
        let now = Self::new(&self.place, &self.place.listing()).on_trial();
        // There is one backup, from before them all, so they stay on trial with any later one.
        if now.iter().all(|source| self.on_trial().contains(source)) {
            self.end_trial();
        }
    }
}
