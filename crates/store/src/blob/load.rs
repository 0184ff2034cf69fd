//! Opening: file, map, verify, then the driver.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::identity::DeviceIdentity;

use super::autosave::Autosave;
use super::backend::{Backend, PayloadCheck};
use super::flush::{Gate, HeldSpan};
use super::save::{Saver, Target};
use super::session::Session;
use super::slot::Slot;
use super::writer::{KEEPS_CRASHING, Known};
use crate::container::read::{self, Mapped, Opened, Unusable};
use crate::disk::folder::Folder;
use crate::disk::names::{FileName, Role, Site, Stem};
use crate::guard::{Guard, Verdict};
use crate::miss::Miss;
use crate::{Budget, Error, Options, Reason, Report, disk, options};

/// Options that have been checked, for one device. Making one touches no file.
pub struct Request {
    options: Options,
    path: Option<PathBuf>,
    /// Or why there will be no loading, and no saving.
    slot: Result<Slot, (Miss, Target)>,
}

impl Request {
    /// A kind with no device ignores `identity`.
    pub fn new(
        options: &Options,
        kind: PayloadKind,
        identity: DeviceIdentity,
        check: PayloadCheck,
    ) -> Result<Self, Error> {
        options.check()?;
        let label = match kind.has_device() {
            true => Label::new(kind, identity, options.content_version),
            false => Label::without_device(kind),
        };
        let stem = Stem {
            name: options.cache_name()?,
            label,
        };
        let slot = options.app_folder()?.map(Folder::new).map(|folder| {
            let path = folder.join(&stem.file(Role::Data));
            Slot {
                folder,
                stem,
                path,
                // A list's options say nothing about the caches beside it.
                budget: if kind.has_device() {
                    options.budget
                } else {
                    Budget::UNLIMITED
                },
                check,
            }
        });
        let path = slot.as_ref().map(|slot| slot.path.clone());
        let slot = if options::disabled_by_environment() {
            Err((Reason::Disabled, Target::Off("PIPEWARM_DISABLE is set")))
        } else if label.identity.is_capture_tool() {
            Err((
                Reason::CaptureTool,
                Target::Off("a capture tool is attached"),
            ))
        } else {
            slot.ok_or((Reason::NoFolder, Target::NoFolder))
        };
        Ok(Self {
            options: options.clone(),
            path,
            slot: slot.map_err(|(reason, target)| (Miss::new(reason, ""), target)),
        })
    }

    /// The same, for a back end that has no pipeline cache. `detail` may be empty.
    pub fn unsupported(self, detail: &str) -> Self {
        let off = Target::Off("the back end has no pipeline cache");
        Self {
            path: None,
            slot: Err((Miss::new(Reason::Unsupported, detail), off)),
            ..self
        }
    }

    /// The same, to load from and never write to.
    pub fn read_only(mut self) -> Self {
        self.options.read_only = true;
        self
    }

    /// Maps and verifies the file.
    pub fn preload(self) -> Preloaded {
        let started = Instant::now();
        let (file, saver) = match self.slot {
            Ok(slot) => find(slot, self.options.read_only),
            Err((miss, target)) => (Err(miss), Saver::new(target, false)),
        };
        let elapsed = started.elapsed();
        Preloaded {
            options: self.options,
            path: self.path,
            file,
            saver,
            elapsed,
        }
    }
}

fn find(slot: Slot, read_only: bool) -> (Result<(Mapped, Guard), Miss>, Saver) {
    let listing = disk::optional(slot.folder.names()).unwrap_or_default();
    let mut guard = Guard::new(&slot.folder, &slot.stem, &listing);
    let verdict = if read_only {
        guard.verdict()
    } else {
        guard.enforce()
    };
    let mut damaged = false;
    let file = match verdict {
        Verdict::Off => Err(Miss::new(
            Reason::LoadingOff,
            "clearing the cache turns it on",
        )),
        Verdict::SetAside => Err(Miss::new(Reason::CrashedDriver, "it has been set aside")),
        Verdict::Use | Verdict::RolledBack => {
            let file = Opened::at(&slot.path).map_err(Unusable::from);
            match file.and_then(|file| file.map(|file| slot.verify(file)).transpose()) {
                Ok(Some(file)) => Ok((file, guard)),
                Ok(None) => Err(why_absent(&slot.stem, &listing)),
                Err(unusable) => {
                    damaged = matches!(unusable, Unusable::Damaged(_));
                    Err(unusable.into_miss())
                }
            }
        }
    };
    let target = match verdict {
        Verdict::Off => Target::Off(KEEPS_CRASHING),
        _ if read_only => Target::Off("the cache is read-only"),
        _ => Target::Slot(slot),
    };
    (file, Saver::new(target, damaged))
}

/// A cache whose file has been verified, or found wanting. No device is needed so far.
pub struct Preloaded {
    options: Options,
    path: Option<PathBuf>,
    file: Result<(Mapped, Guard), Miss>,
    saver: Saver,
    elapsed: Duration,
}

impl Preloaded {
    /// Hands the payload, if there is one, to `seed`, under the crash guard. The file is unmapped
    /// as soon as `seed` returns.
    pub fn seed<T>(self, seed: impl FnOnce(&[u8]) -> Result<T, Miss>) -> (Loaded, Option<T>) {
        let started = Instant::now();
        let mut saver = self.saver;
        let (mut seeded, mut span) = (None, None);
        let outcome = self.file.and_then(|(file, guard)| {
            let guarded = saver.slot().is_some_and(Slot::is_drivers);
            let entered = guarded.then(|| guard.enter(Site::Load));
            let result = seed(file.payload());
            let bytes = file.payload().len() as u64;
            let until_confirmed = self.options.guard_until_confirmed;
            match entered {
                Some(entered) if result.is_ok() && (until_confirmed || guard.on_trial()) => {
                    span = Some(HeldSpan {
                        span: entered,
                        until_confirmed,
                    });
                }
                Some(entered) => entered.survived(),
                None => {}
            }
            let held_bytes = match &result {
                Ok(_) => Some(bytes),
                // The save tries the file once more before it gives up on it.
                Err(miss) if miss.out_of_memory => None,
                Err(_) => Some(0),
            };
            saver.loaded(
                Known {
                    stamp: file.stamp.clone(),
                    held_bytes,
                },
                result.is_ok(),
            );
            seeded = Some(result?);
            Ok(bytes)
        });
        let report = Report {
            outcome,
            path: self.path,
            elapsed: self.elapsed,
        };
        (
            Loaded {
                options: self.options,
                saver,
                span,
                report,
                started,
            },
            seeded,
        )
    }
}

/// With no file of its own, a cache is told about the nearest one that there is.
fn why_absent(stem: &Stem, listing: &[FileName]) -> Miss {
    let nearest_first = [
        Reason::ContentVersionChanged,
        Reason::DriverChanged,
        Reason::OtherDevice,
    ];
    listing
        .iter()
        .filter(|file| file.role == Role::Data && file.stem.same_cache(stem))
        .filter_map(|file| read::mismatch(&file.stem.label, &stem.label))
        .min_by_key(|miss| {
            nearest_first
                .iter()
                .position(|reason| *reason == miss.reason)
        })
        .unwrap_or_else(|| Miss::new(Reason::NoFile, ""))
}

/// A cache that the driver has been given, waiting for its [`Backend`].
pub struct Loaded {
    options: Options,
    saver: Saver,
    span: Option<HeldSpan>,
    report: Report,
    started: Instant,
}

impl Loaded {
    /// The driver would not make even an empty cache, so there is nothing to save.
    pub fn without_cache(&mut self, why: Miss) {
        self.saver
            .turn_off("the driver would not create a pipeline cache");
        self.report.outcome = Err(why);
    }

    /// For a load that will not be saved.
    pub fn into_report(mut self) -> Report {
        self.report.elapsed += self.started.elapsed();
        self.report
    }

    /// Starts the session, and its autosave if that was asked for.
    pub fn start(mut self, backend: impl Backend + 'static) -> Session {
        let saves = self.saver.slot().is_some();
        self.saver.attach(Box::new(backend));
        let gate = Arc::new(Gate::new(self.saver, self.span, self.options.lock_timeout));
        let quiet = self.options.autosave.filter(|_| saves);
        let autosave = quiet.and_then(|quiet| Autosave::start(Arc::clone(&gate), quiet));
        self.report.elapsed += self.started.elapsed();
        if let Some(path) = &self.report.path {
            log::debug!("{}: {}", path.display(), self.report);
        }
        Session {
            gate,
            autosave,
            report: self.report,
        }
    }
}
