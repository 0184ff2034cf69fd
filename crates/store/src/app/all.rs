//! Every app under one folder, including those whose names nobody remembers.

use std::fs;
use std::io::ErrorKind;
use std::time::SystemTime;

use pipewarm_core::container::PayloadKind;

use super::store::Store;
use crate::disk::folder::Folder;
use crate::disk::lock;
use crate::disk::names::Role;
use crate::upkeep::group::Group;
use crate::{Error, Options, PruneCause, Pruned, disk};

/// For the command line.
#[doc(hidden)]
impl Store {
    /// A store for each app that has files under the options' folder, in order of name.
    pub fn all(options: &Options) -> Result<Vec<Self>, Error> {
        let own = Self::open(options)?;
        let root = own.folder().parent().ok_or(Error::NoFolder)?;
        let mut paths = disk::run("list", root, || match fs::read_dir(root) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            entries => entries?.map(|entry| Ok(entry?.path())).collect(),
        })?;
        paths.retain(|path| path.is_dir());
        paths.sort();
        let store = |path| Self {
            folder: Folder::new(path),
            options: options.clone(),
        };
        // One that cannot be read stays, so that its error is seen.
        let is_an_app = |store: &Self| !store.folder.names().is_ok_and(|names| names.is_empty());
        Ok(paths.into_iter().map(store).filter(is_an_app).collect())
    }

    /// The size of all its files, and when any was last used. `None` if it has none.
    pub fn usage(&self) -> Result<Option<(u64, SystemTime)>, Error> {
        let files = self.folder.scan()?;
        let last_used = files.iter().map(|file| file.modified).max();
        Ok(last_used.map(|time| (files.iter().map(|file| file.bytes).sum(), time)))
    }

    /// As [`Store::prune`]. But an app that has gone unused for the budget's age, by the clock, loses
    /// all its caches, shards and recipes.
    pub fn prune_or_retire(&self, dry_run: bool) -> Result<Vec<Pruned>, Error> {
        let old = |(_, last_used)| disk::age(last_used) > self.options.budget.age;
        let is_open = self.folder.scan()?.iter().any(|file| {
            matches!(file.name.role, Role::Running | Role::Used) && lock::is_locked(&file.path)
        });
        if is_open || !self.usage()?.is_some_and(old) {
            return if dry_run {
                self.prune_dry_run()
            } else {
                self.prune()
            };
        }
        let goes = |group: &Group| {
            let stays = [PayloadKind::Keys, PayloadKind::DataGraph];
            !stays.contains(&group.stem.label.kind) && group.is_ours()
        };
        let groups = match dry_run {
            true => Group::all(self.folder.scan()?)
                .into_iter()
                .filter(goes)
                .collect(),
            false => self.remove_where(goes)?,
        };
        let files = groups.into_iter().flat_map(|group| group.files);
        let cause = PruneCause::TooOld;
        Ok(files
            .map(|file| Pruned {
                path: file.path,
                bytes: file.bytes,
                cause,
            })
            .collect())
    }
}
