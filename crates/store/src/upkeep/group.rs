//! The files of one cache, list or model, taken together.

use std::collections::HashMap;
use std::time::SystemTime;

use pipewarm_core::pack::{HEADER_LEN, Header, PackError};

use crate::container::read::Opened;
use crate::disk;
use crate::disk::folder::Found;
use crate::disk::names::{Role, Stem};

/// A container and the files beside it.
pub(crate) struct Group {
    pub(crate) stem: Stem,
    pub(crate) files: Vec<Found>,
}

impl Group {
    /// Everything in the folder, by name. A later release's pack is a group by itself, since it may
    /// stand among ours.
    pub(crate) fn all(mut files: Vec<Found>) -> Vec<Self> {
        files.sort_by_key(|file| file.name.id);
        let mut groups = HashMap::<_, Vec<_>>::new();
        for file in files {
            groups
                .entry((file.name.stem.clone(), is_newer_pack(&file)))
                .or_default()
                .push(file);
        }
        let mut groups: Vec<_> = groups
            .into_iter()
            .map(|((stem, _), files)| Self { stem, files })
            .collect();
        groups.sort_by_cached_key(|group| group.stem.file(Role::Data).to_string());
        groups
    }

    pub(crate) fn file(&self, role: Role) -> Option<&Found> {
        self.files.iter().find(|file| file.name.role == role)
    }

    /// Its container, or its packs.
    pub(crate) fn data(&self) -> impl Iterator<Item = &Found> {
        self.files
            .iter()
            .filter(|file| matches!(file.name.role, Role::Data | Role::Pack))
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
            || self.files.first().is_some_and(is_newer_pack)
    }

    pub(super) fn is_prunable(&self) -> bool {
        self.stem.label.kind.has_device() && self.is_ours()
    }

    /// Whether this release, or an earlier one, wrote it.
    pub(crate) fn is_ours(&self) -> bool {
        !self.files.first().is_some_and(is_newer_pack)
            && (self.file(Role::Data).is_none()
                || self.open().is_some_and(|file| file.looks_ours()))
    }
}

/// Whether a later release wrote it.
fn is_newer_pack(file: &Found) -> bool {
    let header = || {
        let (opened, len) = disk::open(&file.path).ok()??;
        Some(Header::decode(
            &disk::read_start(&opened, &file.path, HEADER_LEN as u64).ok()?,
            len,
        ))
    };
    file.name.role == Role::Pack && matches!(header(), Some(Err(PackError::UnknownFormat { .. })))
}
