//! Listing, pruning and clearing an app's files.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use pipewarm_core::container::PayloadKind;
use pipewarm_core::identity::DeviceIdentity;

use crate::fs::folder::Folder;
use crate::fs::lock::{Deadline, SaveLock};
use crate::fs::names::{FileName, Role, Stem};
use crate::fs::prune;
use crate::fs::prune::group::Group;
use crate::guard::marker;
use crate::{Error, Options, Pruned, fs};

/// One cache, pack, warm-up list or model, as its file's name describes it.
#[derive(Clone, Debug)]
pub struct Entry {
    stem: Stem,
    path: PathBuf,
    bytes: u64,
    last_used: SystemTime,
}

impl Entry {
    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The cache's or model's name, as the file name spells it.
    pub fn name(&self) -> &str {
        self.stem.name.as_str()
    }

    /// What the file holds.
    pub fn kind(&self) -> PayloadKind {
        self.stem.label.kind
    }

    /// The device and driver that it belongs to, if it is a pipeline cache.
    pub fn identity(&self) -> Option<DeviceIdentity> {
        self.kind().has_device().then_some(self.stem.label.identity)
    }

    /// The content version that it was saved with.
    pub fn content_version(&self) -> u64 {
        self.stem.label.content_version
    }

    /// The file's size.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// When it was last saved or, for a pipeline cache, loaded.
    pub fn last_used(&self) -> SystemTime {
        self.last_used
    }
}

/// All the files of one app, under whichever cache name.
///
/// ```
/// # use pipewarm_store::{Options, Store};
/// # let dir = tempfile::tempdir()?;
/// # let options = Options::for_app("Studio", "Game").dir(dir.path());
/// let store = Store::open(&options)?;
/// for entry in store.list()? {
///     println!("{}: {} bytes", entry.path().display(), entry.bytes());
/// }
/// store.clear()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Store {
    pub(super) folder: Folder,
    pub(super) options: Options,
}

impl Store {
    /// Finds the app's folder, and touches nothing. `PIPEWARM_DISABLE` does not apply here.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidName`], [`Error::InvalidOptions`] or [`Error::NoFolder`].
    pub fn open(options: &Options) -> Result<Self, Error> {
        let folder = Folder::new(options.app_folder()?.ok_or(Error::NoFolder)?);
        Ok(Self {
            folder,
            options: options.clone(),
        })
    }

    /// The app's folder, whether or not it exists.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// What is stored, in order of file name.
    ///
    /// # Errors
    ///
    /// If the folder exists and cannot be read.
    pub fn list(&self) -> Result<Vec<Entry>, Error> {
        Ok(Group::all(self.folder.scan()?)
            .iter()
            .flat_map(entries)
            .collect())
    }

    /// Removes one entry of any kind, with the records beside it. A pack goes with all the
    /// others of its cache.
    ///
    /// # Errors
    ///
    /// If the store is read-only or locked for too long, or a file cannot be removed.
    pub fn remove(&self, entry: &Entry) -> Result<(), Error> {
        self.remove_where(|group| group.stem == entry.stem)
            .map(drop)
    }

    /// Removes every pipeline cache and warm-up list, and returns them. This also resets the crash
    /// guard. Models stay, since they cannot be rebuilt, and so do a later release's files.
    ///
    /// A cache that is open, in any process, saves nothing more until it is opened again.
    ///
    /// # Errors
    ///
    /// As for [`Store::remove`].
    pub fn clear(&self) -> Result<Vec<Entry>, Error> {
        let removed = self.remove_where(|group| {
            group.stem.label.kind != PayloadKind::DataGraph && !group.is_newer()
        })?;
        Ok(removed.iter().flat_map(entries).collect())
    }

    pub(super) fn remove_where(
        &self,
        chosen: impl Fn(&Group) -> bool,
    ) -> Result<Vec<Group>, Error> {
        if self.folder.names()?.is_empty() {
            return Ok(Vec::new());
        }
        let _lock = self.lock()?;
        let groups: Vec<_> = Group::all(self.folder.scan()?)
            .into_iter()
            .filter(chosen)
            .collect();
        let files = groups.iter().flat_map(|group| &group.files);
        files
            .map(|file| match file.name.role {
                Role::Running | Role::Cleared if !marker::has_ended(&file.path) => {
                    let cleared = FileName {
                        role: Role::Cleared,
                        ..file.name.clone()
                    };
                    fs::rename(&file.path, &self.folder.join(&cleared))
                        .or_else(|_| fs::remove(&file.path))
                }
                _ => fs::remove(&file.path),
            })
            .fold(Ok(()), Result::and)?;
        Ok(groups)
    }

    /// Brings the folder within the options' [`Budget`](crate::Budget), as every save does, and
    /// returns the files removed.
    ///
    /// # Errors
    ///
    /// As for [`Store::remove`].
    pub fn prune(&self) -> Result<Vec<Pruned>, Error> {
        if self.prune_dry_run()?.is_empty() {
            return Ok(Vec::new());
        }
        prune::run(&self.lock()?, &self.folder, &self.options.budget, None)
    }

    /// The files that [`Store::prune`] would remove.
    ///
    /// # Errors
    ///
    /// As for [`Store::list`].
    pub fn prune_dry_run(&self) -> Result<Vec<Pruned>, Error> {
        prune::plan(&self.folder, &self.options.budget, true, None)
    }

    pub(super) fn lock(&self) -> Result<SaveLock, Error> {
        if self.options.read_only {
            return Err(Error::SavingOff("the store is read-only"));
        }
        SaveLock::acquire(&self.folder, Deadline::after(self.options.lock_timeout))
    }
}

fn entries(group: &Group) -> impl Iterator<Item = Entry> {
    group.data().map(|data| Entry {
        stem: group.stem.clone(),
        path: data.path.clone(),
        bytes: data.bytes,
        last_used: group.last_used(),
    })
}
