//! Removing what the budget has no room for, and what dead processes left behind.

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use crate::budget::Usage;
use crate::folder::{Folder, Found};
use crate::lock::{self, Attempt, Mode, SaveLock};
use crate::names::{Role, Stem};
use crate::read::Opened;
use crate::{Budget, Error, disk};

/// With no lock to prove that its writer is dead, a temp file is left for this long.
const ABANDONED_AFTER: Duration = Duration::from_secs(60 * 60);

/// Why a file is pruned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PruneCause {
    /// [`Budget::max_age`]
    TooOld,
    /// [`Budget::max_identities`]
    TooManyIdentities,
    /// [`Budget::max_total_bytes`]
    OverTotal,
    /// A dead process left it, or the cache that it belonged to is gone.
    Litter,
}

impl fmt::Display for PruneCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TooOld => "unused for too long",
            Self::TooManyIdentities => "too many identities",
            Self::OverTotal => "over the total size",
            Self::Litter => "left behind",
        })
    }
}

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

    fn is_prunable(&self) -> bool {
        self.stem.label.kind.has_device()
            && (self.file(Role::Data).is_none()
                || self.open().is_some_and(|file| file.looks_ours()))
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
        let temp = file.name.role == Role::Temp;
        let unarmed_marker = !temp && file.name.id.is_some() && file.bytes == 0;
        let abandoned = disk::age(file.modified) > ABANDONED_AFTER;
        if (temp && no_writers) || ((temp || unarmed_marker) && abandoned) {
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
        has_data: group.file(Role::Data).is_some(),
    });
    for (index, cause) in budget.evictions(&usage.collect::<Vec<_>>(), in_use) {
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
