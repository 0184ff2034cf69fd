//! The files of one cache, list or model, taken together.

use std::collections::HashMap;
use std::time::SystemTime;

use pipewarm_core::internal::pack::{HEADER_LEN, Header, PackError};

use crate::fs;
use crate::fs::container::read::OpenFile;
use crate::fs::folder::FileInfo;
use crate::fs::names::{Role, Stem};

/// A container and the files beside it.
pub(crate) struct Group {
    pub(crate) stem: Stem,
    pub(crate) files: Vec<FileInfo>,
}

impl Group {
    /// Groups a folder's files, in order of name. A later release's packs form their own group,
    /// since they may share a stem with ours.
    pub(crate) fn all(mut files: Vec<FileInfo>) -> Vec<Self> {
        files.sort_by_key(|file| file.name.id);
        let mut groups = HashMap::<_, Vec<_>>::new();
        for file in files {
            let key = (file.name.stem.clone(), is_newer_pack(&file));
            groups.entry(key).or_default().push(file);
        }
        let mut groups: Vec<_> = groups
            .into_iter()
            .map(|((stem, _), files)| Self { stem, files })
            .collect();
        groups.sort_by_cached_key(|group| group.stem.file(Role::Data).to_string());
        groups
    }

    pub(crate) fn file(&self, role: Role) -> Option<&FileInfo> {
        self.files.iter().find(|file| file.name.role == role)
    }

    /// The group's container, or its packs.
    pub(crate) fn data(&self) -> impl Iterator<Item = &FileInfo> {
        self.files
            .iter()
            .filter(|file| matches!(file.name.role, Role::Data | Role::Pack))
    }

    pub(crate) fn last_used(&self) -> SystemTime {
        let times = self.files.iter().map(|file| file.modified);
        times.max().unwrap_or(SystemTime::UNIX_EPOCH)
    }

    fn open(&self) -> Option<OpenFile> {
        OpenFile::at(&self.file(Role::Data)?.path).ok()?
    }

    /// Whether a later release wrote the group's data.
    pub(crate) fn is_newer(&self) -> bool {
        self.open()
            .is_some_and(|file| file.refuse_newer(&self.stem.label).is_err())
            || self.files.first().is_some_and(is_newer_pack)
    }

    pub(super) fn is_prunable(&self) -> bool {
        self.stem.label.kind.has_device() && self.is_ours()
    }

    /// Whether this release, or an earlier one, wrote the group's data.
    pub(crate) fn is_ours(&self) -> bool {
        !self.files.first().is_some_and(is_newer_pack)
            && (self.file(Role::Data).is_none()
                || self.open().is_some_and(|file| file.looks_ours()))
    }
}

/// Whether the file is a pack in a later release's format.
fn is_newer_pack(file: &FileInfo) -> bool {
    let header = || {
        let (opened, len) = fs::open(&file.path).ok()??;
        let start = fs::read_start(&opened, &file.path, HEADER_LEN as u64).ok()?;
        Some(Header::decode(&start, len))
    };
    file.name.role == Role::Pack && matches!(header(), Some(Err(PackError::UnknownFormat { .. })))
}
