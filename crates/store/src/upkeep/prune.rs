//! Removing what the budget has no room for, and what dead processes left behind.

use std::path::PathBuf;
use std::time::Duration;

use super::evict::{PruneCause, Usage, evictions};
use super::group::Group;
use crate::disk::folder::{Folder, Found};
use crate::disk::lock::{self, Attempt, Mode, SaveLock};
use crate::disk::names::{Role, Stem};
use crate::{Budget, Error, disk};

/// With no lock to prove that its writer is dead, a temp file is left for this long.
const ABANDONED_AFTER: Duration = Duration::from_secs(60 * 60);

/// A file that pruning removes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pruned {
    /// The file.
    pub path: PathBuf,
    /// Its size.
    pub bytes: u64,
    /// Why it goes.
    pub cause: PruneCause,
}

/// What pruning would remove. `no_writers` says that no save is running, so that every temp file
/// is a dead process's. `keep` is the caller's own cache.
pub(crate) fn plan(
    folder: &Folder,
    budget: &Budget,
    no_writers: bool,
    keep: Option<&Stem>,
) -> Result<Vec<Pruned>, Error> {
    let pruned = |file: &Found, cause| Pruned {
        path: file.path.clone(),
        bytes: file.bytes,
        cause,
    };
    let in_use = |stem: &Stem| {
        let used = folder.join(&stem.file(Role::Used));
        Some(stem) == keep
            || matches!(
                lock::probe(&used, Mode::Exclusive),
                Some((Attempt::Busy, _))
            )
    };

    let mut files = folder.scan()?;
    let mut plan = Vec::new();
    files.retain(|file| {
        let temp = matches!(file.name.role, Role::Temp | Role::Adding);
        let unarmed_marker =
            !temp && file.name.role != Role::Pack && file.name.id.is_some() && file.bytes == 0;
        let abandoned = disk::age(file.modified) > ABANDONED_AFTER;
        if (file.name.role == Role::Temp && no_writers) || ((temp || unarmed_marker) && abandoned) {
            plan.push(pruned(file, PruneCause::Litter));
        }
        !temp && !unarmed_marker
    });

    let mut caches = Group::all(files);
    caches.retain(Group::is_prunable);
    caches.retain(|group| match group.files.as_slice() {
        [only] if only.name.role == Role::Used && !in_use(&group.stem) => {
            plan.push(pruned(only, PruneCause::Litter));
            false
        }
        _ => true,
    });
    let usage = caches.iter().map(|group| Usage {
        stem: &group.stem,
        bytes: group.files.iter().map(|file| file.bytes).sum(),
        unused_for: disk::age(group.last_used()),
        has_data: group.data().next().is_some(),
    });
    for (index, cause) in evictions(budget, &usage.collect::<Vec<_>>(), in_use) {
        plan.extend(caches[index].files.iter().map(|file| pruned(file, cause)));
    }
    Ok(plan)
}

/// Removes what it can, and returns that, or the first failure.
pub(crate) fn run(
    lock: &SaveLock,
    folder: &Folder,
    budget: &Budget,
    keep: Option<&Stem>,
) -> Result<Vec<Pruned>, Error> {
    let plan = plan(folder, budget, lock.is_real(), keep)?;
    let remove = |file: &Pruned| {
        log::debug!("pruning {}: {}", file.path.display(), file.cause);
        disk::remove(&file.path)
    };
    plan.iter()
        .map(remove)
        .fold(Ok(()), Result::and)
        .map(|()| plan)
}
