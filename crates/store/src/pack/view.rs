//! The packs that a folder has, while other processes add and merge them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use pipewarm_core::pack::{Key, Row};

use super::file::PackFile;
use crate::container::read::{self, Unusable};
use crate::disk::names::{FileName, Role, Stem};
use crate::miss::Miss;
use crate::place::Place;
use crate::{Error, Reason};

/// The game needs its file descriptors. There are this many packs only if repacking has not been
/// possible, and the rest are reached once it is.
const MOST_OPEN: usize = 128;
/// How often the folder is listed while it keeps changing.
const MOST_LISTINGS: usize = 8;

#[derive(Clone, Default)]
pub(super) struct View {
    pub(super) packs: Vec<Arc<PackFile>>,
    /// Packs whose header or table is damaged, which a repack removes.
    pub(super) broken: Vec<PathBuf>,
    /// Why the last pack that could not be used could not.
    pub(super) trouble: Option<Miss>,
}

impl View {
    /// The packs as they are now, starting from `listing`. Those that this view has open are not opened again.
    ///
    /// A repack publishes before it removes, so a listing that is the same after the packs have
    /// been opened as before has missed nothing.
    pub(super) fn refreshed(&self, place: &Place, listing: &[FileName]) -> Result<Self, Error> {
        let stem = &place.stem;
        let ours = |listing: &[FileName]| {
            let packs = listing
                .iter()
                .filter(|name| name.role == Role::Pack && name.stem == *stem);
            let mut paths: Vec<_> = packs.map(|name| place.folder.join(name)).collect();
            let removed = || self.packs.iter().filter(|pack| pack.is_removed());
            paths.retain(|path| !removed().any(|pack| pack.path == *path));
            paths.sort_unstable();
            paths
        };
        let mut paths = ours(listing);
        let mut view = self.of(&paths, stem);
        for _ in 1..MOST_LISTINGS {
            let before = std::mem::replace(&mut paths, ours(&place.folder.names()?));
            if paths == before {
                break;
            }
            view = view.of(&paths, stem);
        }
        Ok(view)
    }

    fn of(&self, paths: &[PathBuf], stem: &Stem) -> Self {
        let mut view = Self::default();
        view.packs.extend(
            self.packs
                .iter()
                .filter(|pack| paths.contains(&pack.path))
                .cloned(),
        );
        for path in paths {
            if view.packs.len() >= MOST_OPEN || view.has(path) {
                continue;
            }
            let opened = PackFile::open(path).and_then(|pack| {
                let wrong = pack
                    .as_ref()
                    .and_then(|it| read::mismatch(&it.header.label, &stem.label));
                wrong.map_or(Ok(pack), |miss| Err(Unusable::Damaged(miss)))
            });
            match opened {
                Ok(pack) => view.packs.extend(pack.map(Arc::new)),
                Err(why) => {
                    if matches!(why, Unusable::Damaged(_)) {
                        view.broken.push(path.clone());
                    }
                    let miss = why.into_miss();
                    log::debug!("{}: {miss}", path.display());
                    view.trouble = Some(miss);
                }
            }
        }
        view
    }

    pub(super) fn empty(why: Miss) -> Self {
        Self {
            trouble: Some(why),
            ..Self::default()
        }
    }

    /// A view of nothing, since the folder cannot be listed.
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
