//! A launch's own file, which says how far it has come, and is locked for as long as it lives.

use std::fs::{self};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use pipewarm_core::guard::{Launch, RECORD_LEN, Site};

use crate::disk::lock::{self, Attempt, Lockable, Mode};
use crate::disk::{self, sys};

/// Where locks do not work, a marker's launch counts as ended once it has been still for this long.
const LONGEST_SPAN: Duration = Duration::from_secs(60);

pub(super) struct Marker {
    path: PathBuf,
    /// Before the file, so that it is dropped while the descriptor is still this marker's.
    _not_inherited: sys::process::NotInherited,
    file: Lockable,
}

impl Marker {
    /// `None` where no marker can be made, as in a read-only folder: the launch is then unguarded.
    pub(super) fn place(path: PathBuf) -> Option<Self> {
        let file = disk::optional(disk::create_new(&path))?;
        let _not_inherited = sys::process::NotInherited::new(&file);
        let mut file = Lockable::new(file);
        file.try_lock(Mode::Exclusive);
        Some(Self {
            path,
            _not_inherited,
            file,
        })
    }

    pub(super) fn write(&self, launch: &Launch) {
        let (file, record) = (self.file.file(), launch.encode());
        if disk::run("write", &self.path, || sys::write_at_start(file, &record)).is_err() {
            // A length needs no disk block, so a full disk still counts deaths inside the driver.
            let site = launch.open.iter().map(|span| span.site).min();
            let evidence = site.filter(|site| *site != Site::Use);
            let _ = file.set_len(evidence.map_or(0, |site| site as u64 + 1));
        }
    }

    /// Empties it before the lock goes, so that nobody reads it afterwards.
    pub(super) fn remove(&self) {
        if disk::optional(disk::remove(&self.path)).is_none() {
            let _ = self.file.file().set_len(0);
        }
    }
}

/// What an ended launch left.
pub(super) enum Left {
    Record(Launch),
    /// On a full disk: only where it died.
    Site(Site),
    /// What a power cut leaves.
    Noise,
}

/// The marker, if its launch has ended.
fn open_ended(path: &Path) -> Option<Lockable> {
    let (attempt, probe) = lock::probe(path, Mode::Shared)?;
    let still = || {
        probe
            .file()
            .metadata()
            .and_then(|it| it.modified())
            .map(disk::age)
    };
    let ended = match attempt {
        Attempt::Held => sys::is_at(probe.file(), path),
        Attempt::Unsupported => still().is_ok_and(|age| age > LONGEST_SPAN),
        Attempt::Busy => false,
    };
    ended.then_some(probe)
}

pub(crate) fn has_ended(path: &Path) -> bool {
    open_ended(path).is_some()
}

/// What the marker says, and when it was last written, if its launch has ended.
pub(super) fn read_ended(path: &Path) -> Option<(SystemTime, Left)> {
    // Probing an empty marker could take the lock just as its owner asks for it.
    let written = fs::metadata(path).ok().filter(|it| it.len() > 0)?;
    let probe = open_ended(path)?;
    let record = disk::optional(disk::read_start(probe.file(), path, RECORD_LEN as u64))?;
    let site = || {
        Site::ALL
            .get(record.len().checked_sub(1)?)
            .copied()
            .map(Left::Site)
    };
    let left = Launch::decode(&record).map(Left::Record).or_else(site);
    Some((written.modified().ok()?, left.unwrap_or(Left::Noise)))
}
