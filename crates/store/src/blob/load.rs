//! Opening: the guard's verdict, the file, its checks, then the driver.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use pipewarm_core::container::PayloadKind;
use pipewarm_core::guard::{Given, Site};
use pipewarm_core::identity::DeviceIdentity;

use super::backend::{Backend, PayloadCheck};
use super::file::BlobFile;
use super::find::Found;
use super::save::Saver;
use super::session::Session;
use crate::disk::names::Role;
use crate::guard::Guard;
use crate::miss::Miss;
use crate::place::{Nowhere, Off, Place};
use crate::saving::schedule::Saving;
use crate::{Error, Options, Report};

/// Options that have been checked, for one device. Making one touches no file.
pub struct Request {
    options: Options,
    place: Result<Place, Nowhere>,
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
            place: Place::new(options, kind, identity)?,
            check,
        })
    }

    /// The same, for a back end that has no pipeline cache. `detail` may be empty.
    pub fn unsupported(self, detail: &str) -> Self {
        let place = Err(Nowhere::unsupported(detail));
        Self { place, ..self }
    }

    /// The same, to load from and never write to.
    pub fn read_only(mut self) -> Self {
        if let Ok(place) = &mut self.place {
            place.options.read_only = true;
        }
        self
    }

    /// Has the guard judge the cache, then maps and verifies its file.
    pub fn preload(self) -> Preloaded {
        let started = Instant::now();
        let (path, guard, found) = match self.place {
            Ok(place) => {
                let (path, listing) = (place.path(Role::Data), place.listing());
                let guard = Guard::begin(&place, &listing);
                let file = BlobFile::new(place, self.check);
                let found = Found::new(file, &listing, guard.verdict());
                (Some(path), guard, Ok(found))
            }
            Err(nowhere) => (nowhere.path.clone(), Guard::default(), Err(nowhere)),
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

/// A cache whose file has been verified, or found wanting. No device is needed so far.
pub struct Preloaded {
    options: Options,
    path: Option<PathBuf>,
    guard: Guard,
    found: Result<Found, Nowhere>,
    elapsed: Duration,
}

impl Preloaded {
    /// Has `create` make the driver's cache: from the stored payload; failing that, from none.
    /// `None` if that fails too, or if the driver is to have no cache at all.
    pub fn create<T>(
        self,
        mut create: impl FnMut(Option<&[u8]>) -> Result<T, Miss>,
    ) -> (Loaded, Option<T>) {
        let started = Instant::now();
        let guard = self.guard.clone();
        let allowed = match &self.found {
            Ok(_) => guard.verdict().given != Given::Nothing,
            Err(nowhere) => nowhere.allows_a_cache(),
        };
        if allowed && guard.verdict().pending {
            // A driver that dies on any cache then does so here, where the file cannot be the cause.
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
                    loaded.file = Err(Off::Because("the driver would not create a pipeline cache"));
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
            Ok(found) => found.hand_over(&self.guard, seed),
            Err(Nowhere { miss, off, .. }) => (Err(miss), Err(off)),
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
        (
            Loaded {
                options: self.options,
                file,
                guard: self.guard,
                report,
                started,
            },
            seeded,
        )
    }
}

/// A cache that the driver has been given, waiting for its [`Backend`].
pub struct Loaded {
    options: Options,
    file: Result<BlobFile, Off>,
    guard: Guard,
    report: Report,
    started: Instant,
}

impl Loaded {
    /// For a load that will not be saved.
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
        let saving = Saving::start(saver, self.guard, &self.options, off);
        self.report.elapsed += self.started.elapsed();
        if let Some(path) = &self.report.path {
            log::debug!("{}: {}", path.display(), self.report);
        }
        let report = self.report;
        Session { saving, report }
    }
}
