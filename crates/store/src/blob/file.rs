//! A cache's one file, and the checks that stand between it and the driver, either way.

use std::fmt::Display;
use std::path::PathBuf;

use pipewarm_core::container::HEADER_LEN;

use super::backend::PayloadCheck;
use super::overflow::Overflow;
use crate::Error;
use crate::container::read::{Mapped, Opened, Stamp, Unusable};
use crate::container::write;
use crate::disk::lock::SaveLock;
use crate::disk::names::Role;
use crate::disk::{self, sys};
use crate::place::{InUse, Place};

pub(super) struct BlobFile {
    pub(super) place: Place,
    pub(super) path: PathBuf,
    check: PayloadCheck,
    pub(super) known: Option<Known>,
    /// It is damaged, or lacks what was loaded, so the next save writes even with nothing new.
    pub(super) must_write: bool,
    /// It is sound, but the driver did not take it.
    pub(super) was_refused: bool,
    /// The length of the payload that was last loaded or saved.
    pub(super) live_bytes: u64,
    /// What was loaded is the returning file's, which can go once it has been saved.
    is_returning: bool,
    /// As it was when this launch began.
    pub(super) overflow: Option<Overflow>,
    pub(super) in_use: Option<InUse>,
}

/// The file as this process last saw it.
pub(super) struct Known {
    pub(super) stamp: Stamp,
    /// How much of it the live cache holds, if it holds all that is worth keeping. While that is
    /// so and the stamp is unchanged, a save has nothing to merge.
    pub(super) held_bytes: Option<u64>,
}

/// What a save finds on disk, under the lock.
pub(super) enum Stored {
    /// Nothing that the live cache lacks. It holds this many bytes of the file.
    Held(u64),
    ToMerge(Mapped),
}

impl BlobFile {
    pub(super) fn new(place: Place, check: PayloadCheck) -> Self {
        Self {
            path: place.path(Role::Data),
            place,
            check,
            known: None,
            must_write: false,
            was_refused: false,
            live_bytes: 0,
            is_returning: false,
            overflow: None,
            in_use: None,
        }
    }

    /// Makes every check that stands between a file and the driver.
    pub(super) fn verify(&self, file: Opened) -> Result<Mapped, Unusable> {
        let label = &self.place.stem.label;
        let file = file.verify(label, self.place.limit())?;
        (self.check)(file.payload(), &label.identity).map_err(Unusable::Damaged)?;
        Ok(file)
    }

    pub(super) fn loaded(&mut self, stamp: Stamp, bytes: u64, is_returning: bool) {
        let held_bytes = Some(bytes);
        self.known = Some(Known { stamp, held_bytes });
        (self.live_bytes, self.was_refused) = (bytes, false);
        (self.is_returning, self.must_write) = (is_returning, is_returning);
    }

    /// If so, the file stays until this launch has something to replace it with.
    pub(super) fn start_afresh_if_full(&mut self) -> bool {
        if self.overflow.is_some_and(Overflow::calls_for_a_fresh_start)
            && !self.place.options.read_only
            && let Ok(Some(Opened { stamp, .. })) = Opened::at(&self.path)
        {
            let held_bytes = Some(0);
            self.known = Some(Known { stamp, held_bytes });
            return true;
        }
        false
    }

    pub(super) fn knows(&self, stamp: &Stamp) -> bool {
        self.known.as_ref().is_some_and(|it| it.stamp == *stamp)
    }

    pub(super) fn was_deleted(&self) -> bool {
        self.known.is_some() && matches!(self.path.try_exists(), Ok(false))
    }

    /// A damaged file has nothing to keep. Any other that cannot be used fails the save, and stays.
    pub(super) fn stored(&self) -> Result<Stored, Error> {
        let file = match Opened::at(&self.path) {
            Err(_) if sys::is_left_by_root(&self.path) => None,
            opened => opened?,
        };
        let Some(file) = file else {
            return Ok(Stored::Held(0));
        };
        let known = self.known.as_ref().filter(|it| it.stamp == file.stamp);
        if let Some(bytes) = known.and_then(|known| known.held_bytes) {
            return Ok(Stored::Held(bytes));
        }
        match self.verify(file) {
            Ok(file) => Ok(Stored::ToMerge(file)),
            Err(Unusable::Damaged(_)) => Ok(Stored::Held(0)),
            Err(unusable) => Err(unusable.into_error(&self.path)),
        }
    }

    /// Refuses a payload that must not replace the file. It should include `held_bytes` of it.
    pub(super) fn admit(&self, payload: &[u8], held_bytes: u64) -> Result<(), Error> {
        let (limit, len) = (self.place.limit(), payload.len() as u64);
        let size = len + HEADER_LEN as u64;
        if let Err(miss) = (self.check)(payload, &self.place.stem.label.identity) {
            let why = format!("its {len} bytes of data are invalid: {}", miss.detail);
            Err(self.kept(why))
        } else if self.place.is_drivers() && len < held_bytes / 2 {
            // A blob's size drifts a little across load and save, but only a loss halves it.
            let why = format!("it returned {len} bytes of a cache that had {held_bytes}");
            Err(self.kept(why))
        } else if size > limit {
            let before = self.overflow.unwrap_or(Overflow::none(&self.place));
            let lost = size.saturating_sub(self.live_bytes.max(held_bytes));
            if self.path.exists() {
                before.after_losing(lost).write(&self.place);
            }
            let path = self.path.clone();
            Err(Error::OverBudget { path, size, limit })
        } else {
            Ok(())
        }
    }

    /// Replaces it. `held` says that the live cache holds all of `payload`.
    pub(super) fn publish(
        &mut self,
        lock: &SaveLock,
        payload: &[u8],
        held: bool,
    ) -> Result<(), Error> {
        let stamp = write::publish(lock, &self.place.folder, &self.place.stem, payload)?;
        let held_bytes = held.then_some(payload.len() as u64);
        self.known = Some(Known { stamp, held_bytes });
        (self.must_write, self.was_refused) = (false, false);
        self.in_use = self.place.mark_used();
        if std::mem::take(&mut self.is_returning) {
            disk::optional(disk::remove(&self.place.path(Role::Returning)));
        }
        if self.overflow.take().is_some() {
            disk::optional(disk::remove(&self.place.path(Role::Full)));
        }
        Ok(())
    }

    /// The error of a save that leaves the file as it is, for a fault of the driver's.
    pub(super) fn kept(&self, why: impl Display) -> Error {
        Error::driver(format!("{why}; {} is kept", self.path.display()))
    }
}
