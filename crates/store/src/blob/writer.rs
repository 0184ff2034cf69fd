//! One write: lock, merge with what others saved, check, and replace.

use std::time::Duration;

use pipewarm_core::container::HEADER_LEN;

use super::backend::{Backend, Merged, Snapshot};
use super::slot::Slot;
use crate::container::read::{Mapped, Opened, Stamp, Unusable};
use crate::container::write;
use crate::disk::lock::{Lockable, SaveLock, Wait};
use crate::disk::names::Site;
use crate::guard::{Guard, Span, Verdict};
use crate::upkeep::prune;
use crate::{Error, disk};

/// Why saving is off once the guard has turned loading off.
pub(super) const KEEPS_CRASHING: &str = "the driver keeps crashing on this cache";

/// The file as this session last saw it.
pub(super) struct Known {
    pub(super) stamp: Stamp,
    /// How much of it the live cache holds, if it holds all that is worth keeping. While that is
    /// so and the stamp is unchanged, a save has nothing to merge.
    pub(super) held_bytes: Option<u64>,
}

/// What a session knows of its file.
#[derive(Default)]
pub(super) struct FileState {
    pub(super) known: Option<Known>,
    /// The file is damaged or refused, so the next save writes even with nothing new.
    pub(super) bad: bool,
    pub(super) in_use: Option<Lockable>,
    /// The hashes of imported sources that the live cache holds and the file does not yet.
    pub(super) imports: Vec<u64>,
}

/// What a save finds on disk, under the lock.
enum Stored {
    /// Nothing that the live cache lacks. It holds this many bytes of the file.
    Held(u64),
    ToMerge(Mapped),
}

pub(super) struct Writer<'a> {
    pub(super) slot: &'a Slot,
    pub(super) backend: &'a mut dyn Backend,
    pub(super) file: &'a mut FileState,
}

impl Writer<'_> {
    pub(super) fn save(&mut self, wait: Wait<'_>) -> Result<(), Error> {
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
        let Snapshot { data, repeatable } = self.gather(&guard, stored)?;
        for source in &self.file.imports {
            guard.start_trial(&lock, *source)?;
        }
        self.publish(&lock, &data, repeatable)?;
        self.backend.saved();
        tidy();
        Ok(())
    }

    /// Replaces the file with `payload`, merging nothing.
    pub(super) fn replace(&mut self, wait: Wait<'_>, payload: &[u8]) -> Result<(), Error> {
        let lock = SaveLock::acquire(&self.slot.folder, wait)?;
        if let Some(file) = Opened::at(&self.slot.path)?.filter(|file| !self.knows(&file.stamp))
            && let Stored::ToMerge(Mapped { stamp, .. }) = self.judge(file)?
        {
            // Noted, so that the caller's next try goes through.
            self.file.known = Some(Known {
                stamp,
                held_bytes: None,
            });
            return Err(Error::NotCompacted(
                "another process has saved to it; try again",
            ));
        }
        self.check(payload, 0)?;
        self.publish(&lock, payload, true)
    }

    /// The payload to write: the live cache's, with what `stored` adds.
    fn gather(&mut self, guard: &Guard, stored: Stored) -> Result<Snapshot, Error> {
        let guarded = self.slot.is_drivers();
        let enter = || guarded.then(|| guard.enter(Site::Merge));
        let mut span = self.backend.read_merges().then(enter).flatten();
        let own = self.backend.read()?;
        let (gathered, held_bytes) = match stored {
            Stored::Held(bytes) => (own, bytes),
            Stored::ToMerge(stored) => {
                // The driver is about to be given its own data back, so that is checked first.
                self.check(&own.data, 0)?;
                span = span.or_else(enter);
                match self.backend.merge(own.data, stored.payload())? {
                    Merged::Both(data) => (
                        Snapshot {
                            data,
                            repeatable: false,
                        },
                        stored.payload().len() as u64,
                    ),
                    // Memory peaks here, so that is a file's fault only if its load failed too.
                    Merged::Refused(_, miss)
                        if miss.out_of_memory && !(self.file.bad && self.knows(&stored.stamp)) =>
                    {
                        return Err(self.kept(miss));
                    }
                    Merged::Refused(data, miss) => {
                        log::warn!("replacing {}: {miss}", self.slot.path.display());
                        (Snapshot { data, ..own }, 0)
                    }
                }
            }
        };
        span.into_iter().for_each(Span::survived);
        self.check(&gathered.data, held_bytes).map(|()| gathered)
    }

    fn knows(&self, stamp: &Stamp) -> bool {
        self.file
            .known
            .as_ref()
            .is_some_and(|known| known.stamp == *stamp)
    }

    fn kept(&self, why: impl std::fmt::Display) -> Error {
        Error::driver(format!("{why}; {} is kept", self.slot.path.display()))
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
        let kept = |why| Err(self.kept(why));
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
pub(super) fn tidy_if_free(slot: &Slot) -> Result<(), Error> {
    if !prune::plan(&slot.folder, &slot.budget, true, Some(&slot.stem))?.is_empty() {
        let lock = SaveLock::acquire(&slot.folder, Wait::at_most(Duration::ZERO))?;
        prune::run(&lock, &slot.folder, &slot.budget, Some(&slot.stem))?;
    }
    Ok(())
}
