//! A cache's one file, and the checks that stand between it and the driver, either way.

use std::fmt::Display;
use std::path::PathBuf;

use pipewarm_core::container::HEADER_LEN;

use super::backend::PayloadCheck;
use crate::Error;
use crate::container::read::{Mapped, Opened, Stamp, Unusable};
use crate::disk::names::Role;
use crate::place::{InUse, Place};

pub(super) struct BlobFile {
    pub(super) place: Place,
    pub(super) path: PathBuf,
    check: PayloadCheck,
    pub(super) known: Option<Known>,
    /// It is damaged or refused, so the next save writes even with nothing new.
    pub(super) bad: bool,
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
            bad: false,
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

    pub(super) fn knows(&self, stamp: &Stamp) -> bool {
        self.known.as_ref().is_some_and(|it| it.stamp == *stamp)
    }

    pub(super) fn was_deleted(&self) -> bool {
        self.known.is_some() && matches!(self.path.try_exists(), Ok(false))
    }

    /// A damaged file has nothing to keep. Any other that cannot be used fails the save, and stays.
    pub(super) fn stored(&self) -> Result<Stored, Error> {
        let Some(file) = Opened::at(&self.path)? else {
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
            let path = self.path.clone();
            Err(Error::OverBudget { path, size, limit })
        } else {
            Ok(())
        }
    }

    /// The error of a save that leaves the file as it is, for a fault of the driver's.
    pub(super) fn kept(&self, why: impl Display) -> Error {
        Error::driver(format!("{why}; {} is kept", self.path.display()))
    }
}
