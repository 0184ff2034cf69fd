//! Managing every app under one folder, for the command line.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use pipewarm_core::container::PayloadKind;

use super::store::Store;
use crate::fs::folder::Folder;
use crate::fs::lock;
use crate::fs::names::Role;
use crate::fs::prune::group::Group;
use crate::{Error, Options, PruneCause, Pruned, former, fs};

/// A store for each app that has files under the options' folder, in order of name.
pub fn all_stores(options: &Options) -> Result<Vec<Store>, Error> {
    let own = Store::open(options)?;
    let root = own.folder().parent().ok_or(Error::NoFolder)?;
    let mut paths = fs::run("list", root, || match std::fs::read_dir(root) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        entries => entries?.map(|entry| Ok(entry?.path())).collect(),
    })?;
    paths.retain(|path| path.is_dir());
    paths.sort();
    let store = |path: PathBuf| Store {
        options: options.in_folder(path.file_name().unwrap_or_default()),
        folder: Folder::new(path),
    };
    // A folder that cannot be read is listed, so that its error is shown.
    let is_an_app = |store: &Store| !store.folder.names().is_ok_and(|names| names.is_empty());
    Ok(paths.into_iter().map(store).filter(is_an_app).collect())
}

/// Creates the folder that holds each app's folder, as the first save would.
pub fn create_folder(root: &Path) -> Result<(), Error> {
    Folder::new(root.to_owned()).create()
}

/// The options that lead to the store's folder, or to the folder `beside` it.
pub fn options_of(store: &Store, beside: Option<&str>) -> Options {
    beside.map_or_else(
        || store.options.clone(),
        |name| store.options.in_folder(name),
    )
}

/// Forgets the app's former names, and removes its folder if that holds only the lock.
pub fn remove_if_empty(store: &Store) -> Result<(), Error> {
    let folder = store.folder();
    for name in former::recorded(folder) {
        fs::remove(&folder.join(name.file_name()))?;
    }
    let only_lock = |mut all: std::fs::ReadDir| {
        all.all(|entry| entry.is_ok_and(|entry| entry.file_name() == lock::SAVE_LOCK))
    };
    if std::fs::read_dir(folder).is_ok_and(only_lock) {
        let lock = store.lock()?;
        fs::remove(&folder.join(lock::SAVE_LOCK))?;
        drop(lock);
        // This fails if a launch has just put a file there, or if the folder is a link.
        fs::optional(fs::run("remove", folder, || std::fs::remove_dir(folder)));
    }
    Ok(())
}

/// The size of all the app's files, and when any was last used. `None` if it has none.
pub fn usage(store: &Store) -> Result<Option<(u64, SystemTime)>, Error> {
    let files = store.folder.scan()?;
    let last_used = files.iter().map(|file| file.modified).max();
    Ok(last_used.map(|time| (files.iter().map(|file| file.bytes).sum(), time)))
}

/// As [`Store::prune`], except that an app unused for the budget's age loses all its caches,
/// shards and recipes.
pub fn prune_or_retire(store: &Store, dry_run: bool) -> Result<Vec<Pruned>, Error> {
    let old = |(_, last_used)| fs::age(last_used) > store.options.budget.age;
    let is_open = store.folder.scan()?.iter().any(|file| {
        matches!(file.name.role, Role::Running | Role::Used) && lock::is_locked(&file.path)
    });
    if is_open || !usage(store)?.is_some_and(old) {
        return match dry_run {
            true => store.prune_dry_run(),
            false => store.prune(),
        };
    }
    let goes = |group: &Group| {
        let stays = [PayloadKind::Keys, PayloadKind::DataGraph];
        !stays.contains(&group.stem.label.kind) && group.is_ours()
    };
    let groups = match dry_run {
        true => Group::all(store.folder.scan()?)
            .into_iter()
            .filter(goes)
            .collect(),
        false => store.remove_where(goes)?,
    };
    let files = groups.into_iter().flat_map(|group| group.files);

    Ok(files
        .map(|file| Pruned::new(&file, PruneCause::TooOld))
        .collect())
}
