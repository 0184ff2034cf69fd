//! The files of one cache, list or model, taken together.

use std::collections::HashMap;
use std::time::SystemTime;

use crate::container::read::Opened;
use crate::disk::folder::Found;
use crate::disk::names::{Role, Stem};

/// A container and the files beside it.
pub(crate) struct Group {
    pub(crate) stem: Stem,
    pub(crate) files: Vec<Found>,
}

impl Group {
    /// Everything in the folder, by name.
    pub(crate) fn all(files: Vec<Found>) -> Vec<Self> {
        let mut groups = HashMap::<_, Vec<_>>::new();
        for file in files {
            groups.entry(file.name.stem.clone()).or_default().push(file);
        }
        let mut groups: Vec<_> = groups
            .into_iter()
            .map(|(stem, files)| Self { stem, files })
            .collect();
        groups.sort_by_cached_key(|group| group.stem.file(Role::Data).to_string());
        groups
    }

    pub(crate) fn file(&self, role: Role) -> Option<&Found> {
        self.files.iter().find(|file| file.name.role == role)
    }

    pub(crate) fn last_used(&self) -> SystemTime {
        self.files
            .iter()
            .map(|file| file.modified)
            .max()
            .unwrap_or(SystemTime::UNIX_EPOCH)
    }

    fn open(&self) -> Option<Opened> {
        Opened::at(&self.file(Role::Data)?.path).ok()?
    }

    /// Whether its container is a sound one from a later release.
    pub(crate) fn is_newer(&self) -> bool {
        self.open()
            .is_some_and(|file| file.refuse_newer(&self.stem.label).is_err())
    }

    pub(super) fn is_prunable(&self) -> bool {
        self.stem.label.kind.has_device()
            && (self.file(Role::Data).is_none()
                || self.open().is_some_and(|file| file.looks_ours()))
    }
}
