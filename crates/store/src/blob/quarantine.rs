//! Applies the crash guard's verdict to a blob's files, and keeps a backup across an import.
//!
//! A file is never deleted on suspicion. It is renamed to [`Role::Quarantined`], and later to
//! [`Role::Crashed`] or back. If a new file has taken its name by then, it becomes
//! [`Role::Restored`]: the next launch loads it, and that launch's save merges the two.

use pipewarm_core::internal::guard::{Blame, CacheMode, Verdict};

use crate::fs::lock::SaveLock;
use crate::fs::names::{FileName, Role};
use crate::location::Location;
use crate::{Error, fs};

/// One cache's files: a listing of the folder, kept up to date with the changes made here.
#[derive(Clone)]
pub(super) struct Quarantine {
    location: Location,
    files: Vec<FileName>,
}

impl Quarantine {
    pub(super) fn new(location: &Location, listing: &[FileName]) -> Self {
        let ours = listing.iter().filter(|file| file.stem == location.stem);
        Self {
            location: location.clone(),
            files: ours.cloned().collect(),
        }
    }

    pub(super) fn has(&self, role: Role) -> bool {
        self.files.iter().any(|file| file.role == role)
    }

    /// The hashes of the imports that no later launch has survived yet.
    pub(super) fn unconfirmed_imports(&self) -> Vec<[u8; 8]> {
        let markers = self
            .files
            .iter()
            .filter(|file| file.role == Role::UnconfirmedImport);
        let hashes = markers.filter_map(|file| file.id);
        hashes.map(u64::to_le_bytes).collect()
    }

    pub(super) fn rename(&mut self, from: Role, to: Role) {
        let (source, target) = (self.location.path(from), self.location.path(to));
        if !self.location.options.read_only && fs::optional(fs::rename(&source, &target)).is_some()
        {
            self.files.retain(|file| file.role != from);
            self.files.push(self.location.stem.file(to));
        }
    }

    pub(super) fn remove(&mut self, chosen: impl Fn(Role) -> bool) {
        for file in self.files.extract_if(.., |file| chosen(file.role)) {
            if !self.location.options.read_only {
                fs::optional(fs::remove(&self.location.folder.join(&file)));
            }
        }
    }

    fn restore(&mut self, from: Role) {
        if self.has(from) {
            // The disk is asked, since a listing leaves out symbolic links.
            let taken = std::fs::symlink_metadata(self.location.path(Role::Data)).is_ok();
            self.rename(from, if taken { Role::Restored } else { Role::Data });
        }
    }

    pub(super) fn apply(&mut self, verdict: &Verdict) {
        match (
            verdict.cache_mode,
            verdict.blame,
            self.has(Role::Quarantined),
        ) {
            (CacheMode::Empty, _, false) if self.has(Role::Restored) => {
                self.rename(Role::Restored, Role::Quarantined);
            }
            (CacheMode::Empty, _, false) => self.rename(Role::Data, Role::Quarantined),
            (CacheMode::Stored, Blame::None, true) => self.restore(Role::Quarantined),
            (_, Blame::Suspects | Blame::All, true) => self.mark_crashed(Role::Quarantined),
            _ => {}
        }
    }

    /// Marks the file as crashing the driver, and goes back to the backup from before any imports.
    pub(super) fn mark_crashed(&mut self, role: Role) {
        log::warn!("{} is set aside", self.location.path(Role::Data).display());
        self.rename(role, Role::Crashed);
        self.remove(|role| role == Role::UnconfirmedImport);
        self.restore(Role::Backup);
    }

    /// Undoes a [`Role::LegacyOff`] file. The release that wrote it turned caching off for good, often
    /// for a crash of the game's own, so the files that it set aside are tried again.
    pub(super) fn undo_legacy_off(&mut self, listing: &[FileName]) {
        let mut off = self.location.stem.file(Role::LegacyOff);
        off.stem.label.content_version = 0;
        if listing.contains(&off) && !self.location.options.read_only {
            self.restore(Role::LegacyCrashedInMerge);
            self.restore(Role::Crashed);
            fs::optional(fs::remove(&self.location.folder.join(&off)));
        }
    }

    /// Backs the file up, so that the imports about to replace it can be undone.
    pub(super) fn begin_import(&mut self, _lock: &SaveLock, sources: &[u64]) -> Result<(), Error> {
        let [data, backup] = [Role::Data, Role::Backup].map(|it| self.location.path(it));
        let is_first = !self.has(Role::UnconfirmedImport);
        // Only the files made below are listed, so that `end_import` removes no others.
        self.files.clear();
        if is_first && data.exists() {
            self.files.push(self.location.stem.file(Role::Backup));
            fs::remove(&backup)?;
            // A copy cut short by a crash is harmless: it fails its checksum like any other file.
            let copy = |_| std::fs::copy(&data, &backup).map(drop);
            fs::run("back up", &data, || {
                std::fs::hard_link(&data, &backup).or_else(copy)
            })?;
        }
        for source in sources {
            let marker = self
                .location
                .stem
                .numbered(Role::UnconfirmedImport, *source);
            let path = self.location.folder.join(&marker);
            self.files.push(marker);
            let file = fs::open_or_create(&path)?;
            // The marker gets one byte, since pruning takes an empty file for a leftover.
            fs::run("write", &path, || file.set_len(1))?;
        }
        Ok(())
    }

    pub(super) fn end_import(&mut self) {
        self.remove(|role| matches!(role, Role::UnconfirmedImport | Role::Backup));
    }

    /// Drops the backup, now that a launch has survived the imports in this listing.
    pub(super) fn commit_imports(mut self) {
        let now = Self::new(&self.location, &self.location.listing()).unconfirmed_imports();
        // One backup covers all imports, so it stays if another has been made since the listing.
        let survived = self.unconfirmed_imports();
        if now.iter().all(|source| survived.contains(source)) {
            self.end_import();
        }
    }
}
