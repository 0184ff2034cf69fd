//! A launch's marker: a file that says which spans it is in, and is locked until it ends.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use pipewarm_core::internal::guard::{Launch, RECORD_LEN, Site};

use crate::fs::lock::{self, LockStatus, Lockable, Mode};
use crate::{fs, sys};

pub(super) struct Marker {
    path: PathBuf,
    /// This field precedes `file`, so that it is dropped while the descriptor is still open.
    _close_on_fork: sys::process::CloseOnFork,
    file: Lockable,
}

impl Marker {
    /// `None` where no marker can be made, as in a read-only folder: the launch is then unguarded.
    pub(super) fn create(path: PathBuf) -> Option<Self> {
        let file = fs::optional(fs::create_new(&path))?;
        let _close_on_fork = sys::process::CloseOnFork::new(&file);
        let mut file = Lockable::new(file);
        file.try_lock(Mode::Exclusive);
        Some(Self {
            path,
            _close_on_fork,
            file,
        })
    }

    /// Returns whether the whole record was written.
    pub(super) fn write(&self, launch: &Launch) -> bool {
        let (file, record) = (self.file.file(), launch.encode());
        let written = fs::run("write", &self.path, || sys::write_at_start(file, &record));
        if written.is_err() {
            // The length encodes the site. It needs no disk block, so this works on a full disk.
            let site = launch.open.iter().map(|span| span.site).min();
            let evidence = site.filter(|site| *site != Site::Use);
            let _ = file.set_len(evidence.map_or(0, |site| site as u64 + 1));
        }
        written.is_ok()
    }

    /// Deletes the marker. Failing that it is emptied, so that it is not read as a crash.
    pub(super) fn remove(&self) {
        if fs::optional(fs::remove(&self.path)).is_none() {
            let _ = self.file.file().set_len(0);
        }
    }

    /// Unlocks the marker, and leaks its path: freeing a block of that size may take the heap's lock.
    pub(super) fn close_at_exit(self) {
        std::mem::forget(self.path);
    }
}

/// What the marker of an ended launch holds.
pub(super) enum Contents {
    Record(Launch),
    /// Only the site of the crash, because the disk was full.
    Site(Site),
    /// Bytes that mean nothing, as a power cut leaves.
    Garbage,
}

pub(crate) fn has_ended(path: &Path) -> bool {
    lock::open_ended(path).is_some()
}

/// Whether a running process holds the marker. An empty one is not probed: see [`read_ended`].
pub(crate) fn is_live(path: &Path) -> bool {
    std::fs::metadata(path).is_ok_and(|it| it.len() > 0)
        && matches!(lock::probe(path, Mode::Shared), Some((LockStatus::Busy, _)))
}

/// What the marker says, and when it was last written, if its launch has ended.
pub(super) fn read_ended(path: &Path) -> Option<(SystemTime, Contents)> {
    // Probing an empty marker could take the lock just as its owner asks for it.
    let written = std::fs::metadata(path).ok().filter(|it| it.len() > 0)?;
    let probe = lock::open_ended(path)?;
    let record = fs::optional(fs::read_start(probe.file(), path, RECORD_LEN as u64))?;
    let site = || {
        Site::ALL
            .get(record.len().checked_sub(1)?)
            .copied()
            .map(Contents::Site)
    };
    let contents = Launch::decode(&record).map(Contents::Record).or_else(site);
    Some((
        written.modified().ok()?,
        contents.unwrap_or(Contents::Garbage),
    ))
}
