//! Where one cache's files are, whatever their kind.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::identity::DeviceIdentity;

use crate::container::read;
use crate::disk::folder::Folder;
use crate::disk::lock::{Lockable, Mode, SaveLock, Wait};
use crate::disk::names::{FileName, Role, Stem};
use crate::miss::Miss;
use crate::upkeep::prune;
use crate::{Budget, Error, Options, Reason, disk, options};

/// The folder and the name that some options give on one device.
#[derive(Clone, Debug)]
pub struct Place {
    pub(crate) folder: Folder,
    pub(crate) stem: Stem,
    pub(crate) options: Options,
}

/// Why nothing is saved, and perhaps nothing loaded.
#[derive(Clone, Debug)]
pub enum Off {
    /// On purpose.
    Because(&'static str),
    /// For want of a folder, which fails a save that has something new.
    NoFolder,
}

impl Off {
    pub(crate) const READ_ONLY: Self = Self::Because("the cache is read-only");
    pub(crate) const KEEPS_CRASHING: Self =
        Self::Because("the driver keeps crashing on this cache");
    pub(crate) const CLEARED: Self = Self::Because("the cache was cleared while it was open");

    pub(crate) fn error(&self) -> Error {
        match self {
            Self::Because(why) => Error::SavingOff(why),
            Self::NoFolder => Error::NoFolder,
        }
    }
}

/// A cache that will be neither loaded nor saved.
pub struct Nowhere {
    pub(crate) miss: Miss,
    pub(crate) off: Off,
    /// The file that it would otherwise have.
    pub(crate) path: Option<PathBuf>,
}

impl Nowhere {
    /// For a back end that has no pipeline cache. `detail` may be empty.
    pub(crate) fn unsupported(detail: &str) -> Self {
        Self {
            miss: Miss::new(Reason::Unsupported, detail),
            off: Off::Because("the back end has no pipeline cache"),
            path: None,
        }
    }

    /// Whether the driver may still be asked for a cache that lasts for this run.
    pub(crate) fn allows_a_cache(&self) -> bool {
        !matches!(self.miss.reason, Reason::Disabled | Reason::Unsupported)
    }
}

impl Place {
    /// Checks the options, and touches no file. A kind with no device ignores `identity`.
    pub(crate) fn new(
        options: &Options,
        kind: PayloadKind,
        identity: DeviceIdentity,
    ) -> Result<Result<Self, Nowhere>, Error> {
        options.check()?;
        let label = match kind.has_device() {
            true => Label::new(kind, identity, options.content_version),
            false => Label::without_device(kind),
        };
        let name = options.cache_name()?;
        let place = options.app_folder()?.map(|folder| Self {
            folder: Folder::new(folder),
            stem: Stem { name, label },
            options: options.clone(),
        });
        let path = place.as_ref().map(|place| place.path(Role::Data));
        let (reason, off) = match place {
            _ if options::disabled_by_environment() => {
                (Reason::Disabled, Off::Because("PIPEWARM_DISABLE is set"))
            }
            _ if label.identity.is_capture_tool() => (
                Reason::CaptureTool,
                Off::Because("a capture tool is attached"),
            ),
            None => (Reason::NoFolder, Off::NoFolder),
            Some(place) => return Ok(Ok(place)),
        };
        let miss = Miss::new(reason, "");
        Ok(Err(Nowhere { miss, off, path }))
    }

    pub(crate) fn path(&self, role: Role) -> PathBuf {
        self.folder.join(&self.stem.file(role))
    }

    /// The names in the folder; none if it cannot be read.
    pub(crate) fn listing(&self) -> Vec<FileName> {
        disk::optional(self.folder.names()).unwrap_or_default()
    }

    /// Whether it holds a driver's data. Only then do the guard and the budget apply.
    pub(crate) fn is_drivers(&self) -> bool {
        self.stem.label.kind.has_device()
    }

    /// The largest file that is read or written.
    pub(crate) fn limit(&self) -> u64 {
        match self.is_drivers() {
            true => self.options.budget.file_limit(),
            false => Budget::default().file_limit(),
        }
    }

    /// Records a use. No process prunes the cache while the result is kept.
    pub(crate) fn mark_used(&self) -> Option<InUse> {
        if !self.is_drivers() || self.options.read_only {
            return None;
        }
        let mut used = Lockable::new(disk::optional(disk::open_or_create(
            &self.path(Role::Used),
        ))?);
        used.try_lock(Mode::Shared);
        let used = InUse(used);
        used.touch();
        Some(used)
    }

    /// A cache with no file is told about the nearest one that there is in that `role`.
    pub(crate) fn why_absent(&self, role: Role, listing: &[FileName]) -> Miss {
        let nearest_first = [
            Reason::ContentVersionChanged,
            Reason::DriverChanged,
            Reason::OtherDevice,
        ];
        listing
            .iter()
            .filter(|file| file.role == role && file.stem.same_cache(&self.stem))
            .filter_map(|file| read::mismatch(&file.stem.label, &self.stem.label))
            .min_by_key(|miss| nearest_first.iter().position(|it| *it == miss.reason))
            .unwrap_or_else(|| Miss::new(Reason::NoFile, ""))
    }

    /// A list's options say nothing about the caches beside it.
    fn folder_budget(&self) -> Budget {
        match self.is_drivers() {
            true => self.options.budget,
            false => Budget::UNLIMITED,
        }
    }

    /// Brings the folder within its budget, at the cost of other caches than this one.
    pub(crate) fn prune(&self, lock: &SaveLock) {
        let budget = self.folder_budget();
        disk::optional(prune::run(lock, &self.folder, &budget, Some(&self.stem)));
    }

    /// As [`Place::prune`], but only if there is work and nobody else is saving.
    pub(crate) fn prune_if_free(&self) {
        let plan = prune::plan(&self.folder, &self.folder_budget(), true, Some(&self.stem));
        let lock = || SaveLock::acquire(&self.folder, Wait::at_most(Duration::ZERO));
        if disk::optional(plan).is_some_and(|plan| !plan.is_empty())
            && let Some(lock) = disk::optional(lock())
        {
            self.prune(&lock);
        }
    }
}

/// Keeps a cache from being pruned. Its last use is when this is dropped.
pub(crate) struct InUse(Lockable);

impl InUse {
    fn touch(&self) {
        let _ = self.0.file().set_modified(SystemTime::now());
    }
}

impl Drop for InUse {
    fn drop(&mut self) {
        self.touch();
    }
}
