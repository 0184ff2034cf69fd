//! Opening: file, map, verify, then the driver.

use std::path::PathBuf;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use pipewarm_core::container::PayloadKind;
use pipewarm_core::identity::DeviceIdentity;

use super::backend::{Backend, PayloadCheck};
use super::file::{BlobFile, Known};
use super::save::{KEEPS_CRASHING, Saver};
use super::session::Session;
use crate::container::read::{Mapped, Opened, Unusable};
use crate::disk::names::{Role, Site};
use crate::guard::{Guard, Held, Span, Verdict};
use crate::miss::Miss;
use crate::place::{Nowhere, Off, Place};
use crate::saving::schedule::Saving;
use crate::{Error, Options, Reason, Report};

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
        let place = Err(Nowhere {
            miss: Miss::new(Reason::Unsupported, detail),
            off: Off::Because("the back end has no pipeline cache"),
            path: None,
        });
        Self { place, ..self }
    }

    /// The same, to load from and never write to.
    pub fn read_only(mut self) -> Self {
        if let Ok(place) = &mut self.place {
            place.options.read_only = true;
        }
        self
    }

    /// Maps and verifies the file.
    pub fn preload(self) -> Preloaded {
        let started = Instant::now();
        let (path, (found, file)) = match self.place {
            Ok(place) => (
                Some(place.path(Role::Data)),
                find(BlobFile::new(place, self.check)),
            ),
            Err(Nowhere { miss, off, path }) => (path, (Err(miss), Err(off))),
        };
        Preloaded {
            options: self.options,
            path,
            found,
            file,
            elapsed: started.elapsed(),
        }
    }
}

fn find(mut file: BlobFile) -> (Result<(Mapped, Guard), Miss>, Result<BlobFile, Off>) {
    let (listing, read_only) = (file.place.listing(), file.place.options.read_only);
    let mut guard = Guard::new(&file.place.folder, &file.place.stem, &listing);
    let verdict = match read_only {
        true => guard.verdict(),
        false => guard.enforce(),
    };
    let found = match verdict {
        Verdict::Off => Err(Miss::new(
            Reason::LoadingOff,
            "clearing the cache turns it on",
        )),
        Verdict::SetAside => Err(Miss::new(Reason::CrashedDriver, "it has been set aside")),
        Verdict::Use | Verdict::RolledBack => {
            let opened = Opened::at(&file.path).map_err(Unusable::from);
            match opened.and_then(|it| it.map(|it| file.verify(it)).transpose()) {
                Ok(Some(mapped)) => Ok((mapped, guard)),
                Ok(None) => Err(file.place.why_absent(Role::Data, &listing)),
                Err(unusable) => {
                    file.bad = matches!(unusable, Unusable::Damaged(_));
                    Err(unusable.into_miss())
                }
            }
        }
    };
    let file = match verdict {
        Verdict::Off => Err(Off::Because(KEEPS_CRASHING)),
        _ if read_only => Err(Off::Because("the cache is read-only")),
        _ => Ok(file),
    };
    (found, file)
}

/// A cache whose file has been verified, or found wanting. No device is needed so far.
pub struct Preloaded {
    options: Options,
    path: Option<PathBuf>,
    found: Result<(Mapped, Guard), Miss>,
    file: Result<BlobFile, Off>,
    elapsed: Duration,
}

impl Preloaded {
    /// Hands the payload, if there is one, to `seed`, under the crash guard. The file is unmapped
    /// as soon as `seed` returns.
    pub fn seed<T>(mut self, seed: impl FnOnce(&[u8]) -> Result<T, Miss>) -> (Loaded, Option<T>) {
        let started = Instant::now();
        let (mut seeded, mut span) = (None, None);
        let outcome = self.found.and_then(|(mapped, guard)| {
            let guarded = self.file.as_ref().is_ok_and(|file| file.place.is_drivers());
            span = guarded.then(|| guard.enter(Site::Load));
            let result = seed(mapped.payload());
            if !(result.is_ok() && (self.options.guard_until_confirmed || guard.on_trial())) {
                span.take().into_iter().for_each(Span::survived);
            }
            let bytes = mapped.payload().len() as u64;
            let held_bytes = match &result {
                Ok(_) => Some(bytes),
                // The save tries the file once more before it gives up on it.
                Err(miss) if miss.out_of_memory => None,
                Err(_) => Some(0),
            };
            if let Ok(file) = &mut self.file {
                let stamp = mapped.stamp.clone();
                file.known = Some(Known { stamp, held_bytes });
                file.bad = result.is_err();
                file.in_use = file.place.mark_used();
            }
            seeded = Some(result?);
            Ok(bytes)
        });
        let loaded = Loaded {
            guard: Held {
                span: Mutex::new(span),
                until_confirmed: self.options.guard_until_confirmed,
            },
            options: self.options,
            file: self.file,
            report: Report {
                outcome,
                path: self.path,
                elapsed: self.elapsed,
            },
            started,
        };
        (loaded, seeded)
    }
}

/// A cache that the driver has been given, waiting for its [`Backend`].
pub struct Loaded {
    options: Options,
    file: Result<BlobFile, Off>,
    guard: Held,
    report: Report,
    started: Instant,
}

impl Loaded {
    /// The driver would not make even an empty cache, so there is nothing to save.
    pub fn without_cache(&mut self, why: Miss) {
        self.file = Err(Off::Because("the driver would not create a pipeline cache"));
        self.report.outcome = Err(why);
    }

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
