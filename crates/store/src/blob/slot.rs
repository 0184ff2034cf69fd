//! The place of one cache on disk.

use std::path::PathBuf;
use std::time::SystemTime;

use super::backend::PayloadCheck;
use crate::container::read::{Mapped, Opened, Unusable};
use crate::disk::folder::Folder;
use crate::disk::lock::{Lockable, Mode};
use crate::disk::names::{Role, Stem};
use crate::{Budget, disk};

pub(super) struct Slot {
    pub(super) folder: Folder,
    pub(super) stem: Stem,
    /// The container.
    pub(super) path: PathBuf,
    pub(super) budget: Budget,
    pub(super) check: PayloadCheck,
}

impl Slot {
    /// Whether the payload is a driver's. Only then do the guard and the budget apply.
    pub(super) fn is_drivers(&self) -> bool {
        self.stem.label.kind.has_device()
    }

    pub(super) fn limit(&self) -> u64 {
        if self.is_drivers() {
            self.budget
        } else {
            Budget::default()
        }
        .file_limit()
    }

    /// Makes every check that stands between a file and the driver.
    pub(super) fn verify(&self, file: Opened) -> Result<Mapped, Unusable> {
        let file = file.verify(&self.stem.label, self.limit())?;
        (self.check)(file.payload(), &self.stem.label.identity).map_err(Unusable::Damaged)?;
        Ok(file)
    }

    /// Records a use beside the file. No process prunes it while the result is kept.
    pub(super) fn mark_used(&self) -> Option<Lockable> {
        if !self.is_drivers() {
            return None;
        }
        let path = self.folder.join(&self.stem.file(Role::Used));
        let mut used = Lockable::new(disk::optional(disk::open_or_create(&path))?);
        used.try_lock(Mode::Shared);
        touch(&used);
        Some(used)
    }
}

pub(super) fn touch(used: &Lockable) {
    let _ = used.file().set_modified(SystemTime::now());
}
