//! Removing what the budget has no room for, and what dead processes left behind.

use std::path::PathBuf;
use std::time::Duration;

use super::evict::{PruneCause, Usage, evictions};
use super::group::Group;
use crate::fs::folder::{FileInfo, Folder};
use crate::fs::lock::{SaveLock, is_locked};
use crate::fs::names::{Role, Stem};
use crate::{Budget, Error, fs};

/// With no lock to prove that its writer is dead, a temp file is left for this long.
const TEMP_FILE_TIMEOUT: Duration = Duration::from_secs(60 * 60);

/// A file that pruning removes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pruned {
    /// The file.
    pub path: PathBuf,
    /// Its size.
    pub bytes: u64,
    /// Why it is removed.
    pub cause: PruneCause,
}

impl Pruned {
    pub(crate) fn new(file: &FileInfo, cause: PruneCause) -> Self {
        let (path, bytes) = (file.path.clone(), file.bytes);
        Self { path, bytes, cause }
    }
}

/// What pruning would remove. `no_writers` says that no save is running, so that every temp file
/// is a dead process's. `keep` is the caller's own cache.
pub(crate) fn plan(
    folder: &Folder,
    budget: &Budget,
    no_writers: bool,
    keep: Option<&Stem>,
) -> Result<Vec<Pruned>, Error> {
    let in_use =
        |stem: &Stem| Some(stem) == keep || is_locked(&folder.join(&stem.file(Role::Used)));

    let mut files = folder.scan()?;
    let mut plan = Vec::new();
    files.retain(|file| {
        let abandoned = fs::age(file.modified) > TEMP_FILE_TIMEOUT;
        let is_litter = match file.name.role {
            Role::Temp => no_writers || abandoned,
            Role::PackTemp => abandoned,
            // A marker or a journal is kept for its cache's next launch to read, unless it is empty.
            Role::Running | Role::Journal if file.bytes > 0 => return true,
            Role::Running | Role::Journal | Role::Cleared | Role::LegacyMarker(_) => {
                abandoned && !is_locked(&file.path)
            }
            _ => return true,
        };
        if is_litter {
            plan.push(Pruned::new(file, PruneCause::Litter));
        }
        false
    });

    let mut caches = Group::all(files);
    caches.retain(Group::is_prunable);
    caches.retain(|group| match group.files.as_slice() {
        [only] if only.name.role == Role::Used && !in_use(&group.stem) => {
            plan.push(Pruned::new(only, PruneCause::Litter));
            false
        }
        _ => true,
    });
    let mut units = Vec::new();
    for group in &caches {
        let (quarantined, rest): (Vec<_>, Vec<_>) = group
            .files
            .iter()
            .partition(|it| it.name.role.is_quarantined());
        let has_data = group.data().next().is_some();
        let usage = |files: &[&FileInfo], is_quarantined: bool| Usage {
            stem: &group.stem,
            bytes: files
                .iter()
                .filter(|it| !it.name.role.is_record())
                .map(|it| it.bytes)
                .sum(),
            unused_for: fs::age(group.last_used()),
            has_data: has_data && !is_quarantined,
            is_quarantined,
        };
        units.extend([
            (usage(&quarantined, true), quarantined),
            (usage(&rest, false), rest),
        ]);
    }
    let (usage, files): (Vec<_>, Vec<_>) = units
        .into_iter()
        .filter(|(_, files)| !files.is_empty())
        .unzip();
    for (index, cause) in evictions(budget, &usage, in_use) {
        plan.extend(files[index].iter().map(|file| Pruned::new(file, cause)));
    }
    Ok(plan)
}

/// Removes every file of the plan that it can. Returns the plan, or the first failure.
pub(crate) fn run(
    lock: &SaveLock,
    folder: &Folder,
    budget: &Budget,
    keep: Option<&Stem>,
) -> Result<Vec<Pruned>, Error> {
    let plan = plan(folder, budget, lock.is_real(), keep)?;
    let remove = |file: &Pruned| {
        log::debug!("pruning {}: {}", file.path.display(), file.cause);
        fs::remove(&file.path)
    };
    plan.iter().map(remove).fold(Ok(()), Result::and)?;
    Ok(plan)
}
