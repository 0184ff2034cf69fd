//! Opening a blob: get the guard's verdict, verify the file, then give it to the driver.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use pipewarm_core::container::PayloadKind;
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::internal::guard::{CacheMode, Site};

use super::backend::{Backend, PayloadCheck};
use super::candidates::Candidates;
use super::file::BlobFile;
use super::save::Saver;
use super::session::Session;
use crate::fs::names::Role;
use crate::guard::Guard;
use crate::location::{Disabled, Location, SavingOff};
use crate::miss::Miss;
use crate::save::schedule::SaveScheduler;
use crate::{Error, Options, Report};

/// A request to open a blob on one device, with its options checked. Making one touches no file.
pub struct Request {
    options: Options,
    location: Result<Location, Disabled>,
    check: PayloadCheck,
}

impl Request {
    /// A kind with no device ignores `identity`.
    pub fn new(
        options: &Options,
        kind: PayloadKind,
        identity: DeviceIdentity,
        check: PayloadCheck,
    ) -> Result<Self, Error> {
        Ok(Self {
            options: options.clone(),
            location: Location::new(options, kind, identity)?,
            check,
        })
    }

    /// Marks the back end as having no pipeline cache. `detail` may be empty.
    pub fn unsupported(self, detail: &str) -> Self {
        let location = Err(Disabled::unsupported(detail));
        Self { location, ..self }
    }

    /// Loads the file, and never writes it.
    pub fn read_only(mut self) -> Self {
        if let Ok(location) = &mut self.location {
            location.options.read_only = true;
        }
        self
    }

    /// Has the guard judge the cache, then maps and verifies its file.
    pub fn preload(self) -> Preloaded {
        let started = Instant::now();
        let (path, guard, found) = match self.location {
            Ok(location) => {
                let (path, listing) = (location.path(Role::Data), location.listing());
                let guard = Guard::begin(&location, &listing);
                let file = BlobFile::new(location, self.check);
                let found = Candidates::new(file, &listing, guard.verdict());
                (Some(path), guard, Ok(found))
            }
            Err(disabled) => (disabled.path.clone(), Guard::default(), Err(disabled)),
        };
        let elapsed = started.elapsed();
        Preloaded {
            options: self.options,
            path,
            guard,
            found,
            elapsed,
        }
    }
}

/// A cache whose file has been checked, which needs no device.
pub struct Preloaded {
    options: Options,
    path: Option<PathBuf>,
    guard: Guard,
    found: Result<Candidates, Disabled>,
    elapsed: Duration,
}

impl Preloaded {
    /// Has `create` make the driver's cache from the stored payload, or else an empty one. Returns
    /// no cache if both fail, or if the driver is to have none.
    pub fn create<T>(
        self,
        mut create: impl FnMut(Option<&[u8]>) -> Result<T, Miss>,
    ) -> (Loaded, Option<T>) {
        let started = Instant::now();
        let guard = self.guard.clone();
        let allowed = match &self.found {
            Ok(_) => guard.verdict().cache_mode != CacheMode::Disabled,
            Err(disabled) => disabled.allows_cache(),
        };
        if allowed && guard.verdict().unresolved {
            // An empty cache goes first, so a driver that dies on any cache is not blamed on the
            // file.
            let _span = guard.enter(Site::Empty, None);
            drop(create(None));
        }
        let (mut loaded, mut cache) = self.seed(|payload| create(Some(payload)));
        loaded.started = started;
        if allowed && cache.is_none() {
            let _span = guard.enter(Site::Empty, None);
            match create(None) {
                Ok(empty) => cache = Some(empty),
                Err(miss) => {
                    loaded.file = Err(SavingOff::Intended(
                        "the driver would not create a pipeline cache",
                    ));
                    loaded.report.outcome = Err(miss);
                }
            }
        }
        (loaded, cache)
    }

    /// Hands the stored payload, if there is one, to `seed`, under the crash guard. The file is
    /// unmapped as soon as `seed` returns.
    pub fn seed<T>(self, seed: impl FnMut(&[u8]) -> Result<T, Miss>) -> (Loaded, Option<T>) {
        let started = Instant::now();
        let (taken, file) = match self.found {
            Ok(found) => found.load_first(&self.guard, seed),
            Err(Disabled { miss, off, .. }) => (Err(miss), Err(off)),
        };
        let (outcome, seeded) = match taken {
            Ok((bytes, seeded)) => (Ok(bytes), Some(seeded)),
            Err(miss) => (Err(miss), None),
        };
        let report = Report {
            outcome,
            path: self.path,
            elapsed: self.elapsed,
        };
        let loaded = Loaded {
            options: self.options,
            file,
            guard: self.guard,
            report,
            started,
        };
        (loaded, seeded)
    }
}

/// A cache that the driver has been given, waiting for its [`Backend`].
pub struct Loaded {
    options: Options,
    file: Result<BlobFile, SavingOff>,
    guard: Guard,
    report: Report,
    started: Instant,
}

impl Loaded {
    /// Ends a load that will not be saved.
    pub fn into_report(mut self) -> Report {
        self.report.elapsed += self.started.elapsed();
        self.report
    }

    /// Starts the session, and its autosave if that was asked for.
    pub fn start(mut self, backend: impl Backend + 'static) -> Session {
        let off = self.file.is_err();
        let saver = Saver {
            file: self.file,
            backend: Some(Box::new(backend)),
            guard: self.guard.clone(),
            imports: Vec::new(),
        };
        let saving = SaveScheduler::start(saver, self.guard, &self.options, off);
        self.report.elapsed += self.started.elapsed();
        if let Some(path) = &self.report.path {
            log::debug!("{}: {}", path.display(), self.report);
        }
        let report = self.report;
        Session { saving, report }
    }
}
