//! The packs that a folder has, while other processes add and merge them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use pipewarm_core::internal::pack::{Key, Row};

use super::file::PackFile;
use crate::fs::container::read::{self, ReadError};
use crate::fs::names::{FileName, Role, Stem};
use crate::location::Location;
use crate::miss::Miss;
use crate::{Error, Reason};

/// The limit on open packs, since the game needs its file descriptors. There are this many only if
/// repacking has been impossible, and the rest come into view after a repack.
const MAX_OPEN: usize = 128;
/// The limit on listing the folder again while it keeps changing.
const MAX_LISTINGS: usize = 8;

#[derive(Clone, Default)]
pub(super) struct View {
    pub(super) packs: Vec<Arc<PackFile>>,
    /// Packs whose header or table is damaged, which a repack removes.
    pub(super) broken: Vec<PathBuf>,
    /// Why the last unusable pack was refused, for the report of a cold start.
    pub(super) last_miss: Option<Miss>,
}

impl View {
    /// A view of the packs in `listing`, which reuses the files that this view has open.
    ///
    /// A repack publishes its new pack before it removes the old ones. So if the listing is the
    /// same before and after the packs are opened, no entry has been missed.
    pub(super) fn refreshed(
        &self,
        location: &Location,
        listing: &[FileName],
    ) -> Result<Self, Error> {
        let stem = &location.stem;
        let ours = |listing: &[FileName]| {
            let packs = listing
                .iter()
                .filter(|name| name.role == Role::Pack && name.stem == *stem);
            let mut paths: Vec<_> = packs.map(|name| location.folder.join(name)).collect();
            let removed = || self.packs.iter().filter(|pack| pack.is_removed());
            paths.retain(|path| !removed().any(|pack| pack.path == *path));
            paths.sort_unstable();
            paths
        };
        let mut paths = ours(listing);
        let mut view = self.of(&paths, stem);
        for _ in 1..MAX_LISTINGS {
            let before = std::mem::replace(&mut paths, ours(&location.folder.names()?));
            if paths == before {
                break;
            }
            view = view.of(&paths, stem);
        }
        Ok(view)
    }

    fn of(&self, paths: &[PathBuf], stem: &Stem) -> Self {
        let mut view = Self::default();
        let still_listed = self.packs.iter().filter(|pack| paths.contains(&pack.path));
        view.packs.extend(still_listed.cloned());
        for path in paths {
            if view.packs.len() >= MAX_OPEN || view.has(path) {
                continue;
            }
            let opened = PackFile::open(path).and_then(|pack| {
                let wrong = pack
                    .as_ref()
                    .and_then(|it| read::mismatch(&it.header.label, &stem.label));
                wrong.map_or(Ok(pack), |miss| Err(ReadError::Damaged(miss)))
            });
            match opened {
                Ok(pack) => view.packs.extend(pack.map(Arc::new)),
                Err(why) => {
                    if matches!(why, ReadError::Damaged(_)) {
                        view.broken.push(path.clone());
                    }
                    let miss = why.into_miss();
                    log::debug!("{}: {miss}", path.display());
                    view.last_miss = Some(miss);
                }
            }
        }
        view
    }

    pub(super) fn empty(why: Miss) -> Self {
        Self {
            last_miss: Some(why),
            ..Self::default()
        }
    }

    /// An empty view, for a folder that cannot be listed.
    pub(super) fn unreadable(error: Error) -> Self {
        Self::empty(Miss::new(Reason::Unreadable, error))
    }

    pub(super) fn has(&self, path: &Path) -> bool {
        self.packs.iter().any(|pack| pack.path == path)
    }

    pub(super) fn is_damaged(&self) -> bool {
        !self.broken.is_empty() || self.packs.iter().any(|pack| pack.is_damaged())
    }

    pub(super) fn rows_of(&self, key: &Key) -> impl Iterator<Item = (Row, &Arc<PackFile>)> {
        self.packs
            .iter()
            .flat_map(move |pack| pack.rows_of(key).map(move |row| (row, pack)))
    }

    pub(super) fn bytes(&self) -> u64 {
        self.packs.iter().map(|pack| pack.header.file_len()).sum()
    }
}
