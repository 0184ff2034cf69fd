//! A file that outlives its process only if the process dies: the crash guard's evidence.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use crate::disk;
use crate::disk::folder::Folder;
use crate::disk::lock::{self, Attempt, Lockable, Mode};
use crate::disk::names::FileName;
use crate::disk::sys;

/// Where locks do not work, a marker's process counts as dead after this long.
const LONGEST_SPAN: Duration = Duration::from_secs(60);

/// A marker gets this length only once it is locked, so an empty one is never a strike. Setting a
/// length needs no disk block, which keeps the guard working on a full disk.
pub(crate) const ARMED_LEN: u64 = 1;

pub(crate) struct Marker {
    path: PathBuf,
    file: Lockable,
    left_armed: bool,
}

impl Marker {
    /// `None` where no marker can be made, as in a read-only folder: the span is then unguarded.
    pub(crate) fn place(path: PathBuf) -> Option<Self> {
        let mut file = Lockable::new(disk::optional(disk::open_or_create(&path))?);
        if file.try_lock(Mode::Exclusive) == Attempt::Busy {
            // Another process is importing the same source, and its marker serves.
            return None;
        }
        let marker = Self {
            path,
            file,
            left_armed: false,
        };
        let arm = || marker.file.file().set_len(ARMED_LEN);
        disk::optional(disk::run("write", &marker.path, arm)).map(|()| marker)
    }

    /// Lets go of it as a dying process would.
    pub(crate) fn leave_armed(mut self) {
        self.left_armed = true;
    }
}

impl Drop for Marker {
    /// Disarms before the lock goes, so that nobody finds it both armed and free.
    fn drop(&mut self) {
        if !self.left_armed {
            let _ = self.file.file().set_len(0);
            disk::optional(disk::remove(&self.path));
        }
    }
}

/// Whether a marker is armed, and its process gone.
pub(crate) fn is_dead(folder: &Folder, marker: &FileName) -> bool {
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
