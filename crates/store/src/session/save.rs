//! Saving: changed? Then lock, merge with what others saved, check, and replace.

use std::path::Path;

use pipewarm_core::container::HEADER_LEN;

use super::slot::{self, Slot};
use super::{Backend, Merged, Snapshot};
use crate::guard::{Guard, Verdict};
use crate::lock::{Lockable, SaveLock, Wait};
use crate::names::Site;
use crate::read::{Mapped, Opened, Stamp, Unusable};
use crate::{Error, Reason, Saved, disk, hash, prune, write};

/// Where saves go.
pub(super) enum Target {
    Slot(Slot),
    /// Nowhere, on purpose.
    Off(&'static str),
    /// Nowhere, which fails a save that has something new.
    NoFolder,
}

/// Why saving is off once the guard has turned loading off.
pub(super) const KEEPS_CRASHING: &str = "the driver keeps crashing on this cache";

/// The file as this session last saw it.
pub(super) struct Known {
    pub(super) stamp: Stamp,
    /// How much of it the live cache holds, if it holds all that is worth keeping. While that is
    /// so and the stamp is unchanged, a save has nothing to merge.
    pub(super) held_bytes: Option<u64>,
}

pub(super) struct Saver {
    target: Target,
    /// `None` once closed.
    backend: Option<Box<dyn Backend>>,
    file: FileState,
}

#[derive(Default)]
struct FileState {
    known: Option<Known>,
    /// The file is damaged or refused, so the next save writes even with nothing new.
    bad: bool,
    in_use: Option<Lockable>,
    /// The hashes of imported sources that the live cache holds and the file does not yet.
    imports: Vec<u64>,
}

/// What a save finds on disk, under the lock.
enum Stored {
    /// Nothing that the live cache lacks. It holds this many bytes of the file.
    Held(u64),
    ToMerge(Mapped),
}

impl Saver {
    pub(super) fn new(target: Target, damaged: bool) -> Self {
        Self {
            target,
            backend: None,
            file: FileState {
                bad: damaged,
                ..FileState::default()
            },
        }
    }

    pub(super) fn loaded(&mut self, known: Known, taken: bool) {
        let in_use = self.slot().and_then(Slot::mark_used);
        self.file = FileState {
            known: Some(known),
            bad: !taken,
            in_use,
            imports: Vec::new(),
        };
    }

    pub(super) fn attach(&mut self, backend: Box<dyn Backend>) {
        self.backend = Some(backend);
    }

    pub(super) fn turn_off(&mut self, why: &'static str) {
        self.target = Target::Off(why);
    }

    pub(super) fn idle(&mut self) {
        if let Some(backend) = &mut self.backend {
            backend.idle();
        }
    }

    pub(super) fn detach(&mut self) {
        self.backend = None;
        if let Some(used) = self.file.in_use.take() {
            slot::touch(&used);
        }
    }

    pub(super) fn slot(&self) -> Option<&Slot> {
        match &self.target {
            Target::Slot(slot) => Some(slot),
            _ => None,
        }
    }

    /// The parts of a session that can write, or why it cannot.
    fn writer(&mut self) -> Result<Writer<'_>, Error> {
        let backend = self.backend.as_deref_mut().ok_or(Error::Closed)?;
        match &self.target {
            Target::Slot(slot) => Ok(Writer {
                slot,
                backend,
                file: &mut self.file,
            }),
            Target::Off(why) => Err(Error::SavingOff(why)),
            Target::NoFolder => Err(Error::NoFolder),
        }
    }

    /// Whether there is something to save: see [`Backend::poll`].
    pub(super) fn poll(&mut self) -> Result<Option<u64>, Error> {
        let backend = self.backend.as_deref_mut().ok_or(Error::Closed)?;
        let slot = match &self.target {
            Target::Slot(slot) => slot,
            Target::Off(why) => return Err(Error::SavingOff(why)),
            Target::NoFolder => return backend.poll()?.map_or(Ok(None), |_| Err(Error::NoFolder)),
        };
        let deleted = self.file.known.is_some() && matches!(slot.path.try_exists(), Ok(false));
        Ok(backend.poll()?.or((self.file.bad || deleted).then_some(0)))
    }

    /// Fails with [`Error::SavingOff`] where saving is off.
    pub(super) fn save(&mut self, wait: Wait<'_>, exclusive: bool) -> Result<Saved, Error> {
        if !exclusive
            && self
                .backend
                .as_ref()
                .is_some_and(|live| live.needs_exclusive_access())
        {
            return Err(Error::NeedsExclusiveAccess);
        }
        if self.poll()?.is_some() {
            return self.write(wait);
        }
        if let Some(slot) = self.slot() {
            disk::optional(tidy_if_free(slot));
        }
        Ok(Saved::Unchanged)
    }

    /// Saves what the last [`Saver::poll`] found.
    pub(super) fn write(&mut self, wait: Wait<'_>) -> Result<Saved, Error> {
        let result = self.writer()?.save(wait);
        if let Err(Error::SavingOff(why)) = result {
            self.turn_off(why);
        }
        result.map(|()| Saved::Written)
    }

    pub(super) fn import(
        &mut self,
        wait: Wait<'_>,
        path: &Path,
        source: &[u8],
        merge: impl FnOnce() -> Result<(), Error>,
    ) -> Result<Saved, Error> {
        // What is already compiled goes to disk first, where a fatal source cannot cost it.
        self.save(wait, true)?;
        let slot = self.writer()?.slot;
        let id = hash::short(source);
        let guard = Guard::new(&slot.folder, &slot.stem, &slot.folder.names()?);
        let span = guard.enter_import(id).ok_or_else(|| {
            let detail = "it is not imported again until the cache is cleared";
            Error::bad_file(Some(path.to_owned()), Reason::CrashedDriver, detail)
        })?;
        merge()?;
        let new = self.poll()?.is_some();
        drop(span);
        if new {
            self.file.imports.push(id);
            self.write(wait.again())
        } else {
            Ok(Saved::Unchanged)
        }
    }

    pub(super) fn replace(
        &mut self,
        wait: Wait<'_>,
        payload: &[u8],
        swap: impl FnOnce(),
    ) -> Result<(), Error> {
        let mut writer = self.writer()?;
        let lock = SaveLock::acquire(&writer.slot.folder, wait)?;
        let known = writer.file.known.as_ref().map(|known| &known.stamp);
        if let Some(file) = Opened::at(&writer.slot.path)?.filter(|file| Some(&file.stamp) != known)
        {
            // Noted, so that the caller's next try goes through.
            let stamp = file.stamp.clone();
            if let Stored::ToMerge(_) = writer.judge(file)? {
                writer.file.known = Some(Known {
                    stamp,
                    held_bytes: None,
                });
                return Err(Error::NotCompacted(
                    "another process has saved to it; try again",
                ));
            }
        }
        writer.check(payload, 0)?;
        writer.publish(&lock, payload, true)?;
        swap();
        Ok(())
    }
}

struct Writer<'a> {
    slot: &'a Slot,
    backend: &'a mut dyn Backend,
    file: &'a mut FileState,
}

impl Writer<'_> {
    fn save(&mut self, wait: Wait<'_>) -> Result<(), Error> {
        let slot = self.slot;
        let lock = SaveLock::acquire(&slot.folder, wait)?;
        let tidy = || {
            disk::optional(prune::run(
                &lock,
                &slot.folder,
                &slot.budget,
                Some(&slot.stem),
            ))
        };
        // Before as well as after: a dead process's temp file may be what fills the disk.
        tidy();

        let mut guard = Guard::new(&slot.folder, &slot.stem, &slot.folder.names()?);
        let stored = match guard.enforce() {
            Verdict::Off => return Err(Error::SavingOff(KEEPS_CRASHING)),
            Verdict::SetAside => Stored::Held(0),
            Verdict::Use | Verdict::RolledBack => self.stored()?,
        };
        let Snapshot { data, repeatable } = self.backend.read()?;
        let (data, repeatable) = match stored {
            Stored::Held(bytes) => self.check(&data, bytes).map(|()| (data, repeatable))?,
            Stored::ToMerge(stored) => {
                // The driver is about to be given its own data back, so that is checked first.
                self.check(&data, 0)?;
                let span = slot.is_drivers().then(|| guard.enter(Site::Merge));
                let merged = self.backend.merge(data, stored.payload())?;
                if let Some(span) = span {
                    span.survived();
                }
                match merged {
                    Merged::OwnOnly(data) => (data, repeatable),
                    Merged::Both(data) => {
                        self.check(&data, stored.payload().len() as u64)?;
                        (data, false)
                    }
                }
            }
        };
        for source in &self.file.imports {
            guard.start_trial(&lock, *source)?;
        }
        self.publish(&lock, &data, repeatable)?;
        self.backend.saved();
        tidy();
        Ok(())
    }

    fn stored(&self) -> Result<Stored, Error> {
        let Some(file) = Opened::at(&self.slot.path)? else {
            return Ok(Stored::Held(0));
        };
        match &self.file.known {
            Some(Known {
                stamp,
                held_bytes: Some(bytes),
            }) if *stamp == file.stamp => Ok(Stored::Held(*bytes)),
            _ => self.judge(file),
        }
    }

    /// A damaged file has nothing to keep. Any other that cannot be used fails the save, and stays.
    fn judge(&self, file: Opened) -> Result<Stored, Error> {
        match self.slot.verify(file) {
            Ok(file) => Ok(Stored::ToMerge(file)),
            Err(Unusable::Damaged(_)) => Ok(Stored::Held(0)),
            Err(unusable) => Err(unusable.into_error(&self.slot.path)),
        }
    }

    /// Refuses a payload that must not replace the file. It should include `held_bytes` of it.
    fn check(&self, payload: &[u8], held_bytes: u64) -> Result<(), Error> {
        let (path, limit, len) = (&self.slot.path, self.slot.limit(), payload.len() as u64);
        let size = len + HEADER_LEN as u64;
        let kept = |why| Err(Error::Driver(format!("{why}; {} is kept", path.display())));
        if let Err(miss) = (self.slot.check)(payload, &self.slot.stem.label.identity) {
            kept(format!(
                "its {len} bytes of data are invalid: {}",
                miss.detail
            ))
        } else if self.slot.is_drivers() && len < held_bytes / 2 {
            // A blob's size drifts a little across load and save, but only a loss halves it.
            kept(format!(
                "it returned {len} bytes of a cache that had {held_bytes}"
            ))
        } else if size > limit {
            Err(Error::OverBudget {
                path: path.clone(),
                size,
                limit,
            })
        } else {
            Ok(())
        }
    }

    fn publish(&mut self, lock: &SaveLock, payload: &[u8], held: bool) -> Result<(), Error> {
        let stamp = write::publish(lock, &self.slot.folder, &self.slot.stem, payload)?;
        let known = Known {
            stamp,
            held_bytes: held.then_some(payload.len() as u64),
        };
        *self.file = FileState {
            known: Some(known),
            bad: false,
            in_use: self.slot.mark_used(),
            imports: Vec::new(),
        };
        Ok(())
    }
}

/// A save with nothing new still prunes, but only if there is work and nobody else is saving.
fn tidy_if_free(slot: &Slot) -> Result<(), Error> {
    if !prune::plan(&slot.folder, &slot.budget, true, Some(&slot.stem))?.is_empty() {
        let lock = SaveLock::acquire(&slot.folder, Wait::at_most(std::time::Duration::ZERO))?;
        prune::run(&lock, &slot.folder, &slot.budget, Some(&slot.stem))?;
    }
    Ok(())
}
