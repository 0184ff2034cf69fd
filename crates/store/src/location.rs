//! The folder and file name of one cache, or the reason that it has none.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::identity::DeviceIdentity;

use crate::fs::container::read;
use crate::fs::folder::Folder;
use crate::fs::lock::{Deadline, Lockable, Mode, SaveLock};
use crate::fs::names::{FileName, Role, Stem};
use crate::fs::prune;
use crate::miss::Miss;
use crate::{Budget, Error, Options, Reason, fs, options};

/// The folder and file name that an app's options give on one device.
#[derive(Clone, Debug)]
pub struct Location {
    pub(crate) folder: Folder,
    pub(crate) stem: Stem,
    pub(crate) options: Options,
}

/// Why a cache is not saved.
#[derive(Clone, Debug)]
pub enum SavingOff {
    /// Saving is off on purpose, so a save is no error.
    Intended(&'static str),
    /// There is no cache folder, which is an error once there is something new to save.
    NoFolder,
}

impl SavingOff {
    pub(crate) const READ_ONLY: Self = Self::Intended("the cache is read-only");
    pub(crate) const KEEPS_CRASHING: Self =
        Self::Intended("the driver keeps crashing on this cache");
    pub(crate) const CLEARED: Self = Self::Intended("the cache was cleared while it was open");

    pub(crate) fn error(&self) -> Error {
        match self {
            Self::Intended(why) => Error::SavingOff(why),
            Self::NoFolder => Error::NoFolder,
        }
    }
}

/// A cache that will be neither loaded nor saved.
pub struct Disabled {
    pub(crate) miss: Miss,
    pub(crate) off: SavingOff,
    /// The file that the cache would have had, for the report.
    pub(crate) path: Option<PathBuf>,
}

impl Disabled {
    /// For a back end that has no pipeline cache. `detail` may be empty.
    pub(crate) fn unsupported(detail: &str) -> Self {
        Self {
            miss: Miss::new(Reason::Unsupported, detail),
            off: SavingOff::Intended("the back end has no pipeline cache"),
            path: None,
        }
    }

    /// Whether the driver may still be asked for a cache that lasts for this run.
    pub(crate) fn allows_cache(&self) -> bool {
        !matches!(self.miss.reason, Reason::Disabled | Reason::Unsupported)
    }
}

impl Location {
    /// Checks the options, and touches no file. A kind with no device ignores `identity`.
    pub(crate) fn new(
        options: &Options,
        kind: PayloadKind,
        identity: DeviceIdentity,
    ) -> Result<Result<Self, Disabled>, Error> {
        options.check()?;
        let label = match kind.has_device() {
            true => Label::new(kind, identity, options.content_version),
            false => Label::without_device(kind),
        };
        let name = options.cache_name()?;
        let location = options.app_folder()?.map(|folder| Self {
            folder: Folder::new(folder),
            stem: Stem { name, label },
            options: options.clone(),
        });
        let path = location.as_ref().map(|location| location.path(Role::Data));
        let (reason, off) = match location {
            _ if options::disabled_by_environment() => (
                Reason::Disabled,
                SavingOff::Intended("PIPEWARM_DISABLE is set"),
            ),
            // RenderDoc's UUID is `rdoc` and the time, so no later run could match it.
            _ if label.identity.uuid.starts_with(b"rdoc") => (
                Reason::CaptureTool,
                SavingOff::Intended("a capture tool is attached"),
            ),
            None => (Reason::NoFolder, SavingOff::NoFolder),
            Some(location) => return Ok(Ok(location)),
        };
        let miss = Miss::new(reason, "");
        Ok(Err(Disabled { miss, off, path }))
    }

    pub(crate) fn path(&self, role: Role) -> PathBuf {
        self.folder.join(&self.stem.file(role))
    }

    /// Lists our files in the folder. A folder that cannot be read counts as empty.
    pub(crate) fn listing(&self) -> Vec<FileName> {
        fs::optional(self.folder.names()).unwrap_or_default()
    }

    /// Whether the file holds a driver's data. Only then do the guard and the budget apply.
    pub(crate) fn is_driver_data(&self) -> bool {
        self.stem.label.kind.has_device()
    }

    /// The largest file that is read or written.
    pub(crate) fn limit(&self) -> u64 {
        match self.is_driver_data() {
            true => self.options.budget.file_limit(),
            false => Budget::default().file_limit(),
        }
    }

    /// Records a use. No process prunes the cache while the result is kept.
    pub(crate) fn mark_used(&self) -> Option<InUse> {
        if !self.is_driver_data() || self.options.read_only {
            return None;
        }
        let mut used = Lockable::new(fs::optional(fs::open_or_create(&self.path(Role::Used)))?);
        used.try_lock(Mode::Shared);
        let used = InUse(used);
        used.touch();
        Some(used)
    }

    /// Explains a missing file by the closest match among the cache's other files in that `role`.
    pub(crate) fn explain_missing(&self, role: Role, listing: &[FileName]) -> Miss {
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

    /// A warm-up list's options must not evict the caches in its folder, so a list has no budget.
    fn folder_budget(&self) -> Budget {
        match self.is_driver_data() {
            true => self.options.budget,
            false => Budget::UNLIMITED,
        }
    }

    /// Brings the folder within its budget. This cache is never the one evicted.
    pub(crate) fn prune(&self, lock: &SaveLock) {
        let budget = self.folder_budget();
        fs::optional(prune::run(lock, &self.folder, &budget, Some(&self.stem)));
    }

    /// As [`Location::prune`], but only if there is work and nobody else is saving.
    pub(crate) fn prune_if_free(&self) {
        let plan = prune::plan(&self.folder, &self.folder_budget(), true, Some(&self.stem));
        let lock = || SaveLock::acquire(&self.folder, Deadline::after(Duration::ZERO));
        if fs::optional(plan).is_some_and(|plan| !plan.is_empty())
            && let Some(lock) = fs::optional(lock())
        {
            self.prune(&lock);
        }
    }
}

/// A shared lock that keeps a cache from being pruned. Dropping it records the time of last use.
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
