//! A blob's file, and the checks made before it is loaded or replaced.

use std::fmt::Display;
use std::path::PathBuf;

use pipewarm_core::container::HEADER_LEN;

use super::backend::PayloadCheck;
use super::overflow::Overflow;
use crate::Error;
use crate::fs::container::read::{MappedFile, OpenFile, RawHeader, ReadError};
use crate::fs::container::write;
use crate::fs::lock::SaveLock;
use crate::fs::names::Role;
use crate::location::{InUse, Location};
use crate::{fs, sys};

pub(super) struct BlobFile {
    pub(super) location: Location,
    pub(super) path: PathBuf,
    check: PayloadCheck,
    last_seen: Option<LastSeen>,
    /// The file is damaged or lacks what was loaded, so the next save writes even with nothing new.
    pub(super) must_write: bool,
    /// The file is valid, but the driver did not take it.
    pub(super) was_refused: bool,
    /// The length of the payload that was last loaded or saved.
    pub(super) live_bytes: u64,
    /// The data came from the [`Role::Restored`] file, which the next save removes.
    is_restored: bool,
    /// The overflow record, as it was when this launch began.
    pub(super) overflow: Option<Overflow>,
    pub(super) in_use: Option<InUse>,
}

/// The file as this process last saw it.
struct LastSeen {
    header: RawHeader,
    /// How many of the file's bytes the live cache holds, if it holds all that is worth keeping.
    /// While that is so and the file is unchanged, a save has nothing to merge.
    loaded_bytes: Option<u64>,
}

/// What a save finds on disk, under the lock.
pub(super) enum Stored {
    /// The file has nothing that the live cache lacks, and this many of its bytes were loaded.
    Loaded(u64),
    ToMerge(MappedFile),
}

impl BlobFile {
    pub(super) fn new(location: Location, check: PayloadCheck) -> Self {
        Self {
            path: location.path(Role::Data),
            location,
            check,
            last_seen: None,
            must_write: false,
            was_refused: false,
            live_bytes: 0,
            is_restored: false,
            overflow: None,
            in_use: None,
        }
    }

    /// Makes every check that a file must pass before the driver sees it.
    pub(super) fn verify(&self, file: OpenFile) -> Result<MappedFile, ReadError> {
        let label = &self.location.stem.label;
        let file = file.verify(label, self.location.limit())?;
        (self.check)(file.payload(), &label.identity).map_err(ReadError::Damaged)?;
        Ok(file)
    }

    pub(super) fn remember(&mut self, header: RawHeader, loaded_bytes: Option<u64>) {
        self.last_seen = Some(LastSeen {
            header,
            loaded_bytes,
        });
    }

    pub(super) fn loaded(&mut self, header: RawHeader, bytes: u64, is_restored: bool) {
        self.remember(header, Some(bytes));
        (self.live_bytes, self.was_refused) = (bytes, false);
        (self.is_restored, self.must_write) = (is_restored, is_restored);
    }

    /// Returns whether a full cache starts empty. Its file stays until there is a new one to save.
    pub(super) fn restart_if_full(&mut self) -> bool {
        if self.overflow.is_some_and(Overflow::should_restart)
            && !self.location.options.read_only
            && let Ok(Some(OpenFile { header, .. })) = OpenFile::at(&self.path)
        {
            self.remember(header, Some(0));
            return true;
        }
        false
    }

    pub(super) fn has_seen(&self, header: &RawHeader) -> bool {
        matches!(&self.last_seen, Some(seen) if seen.header == *header)
    }

    pub(super) fn was_deleted(&self) -> bool {
        self.last_seen.is_some() && matches!(self.path.try_exists(), Ok(false))
    }

    /// Reads the file for a save. A damaged one is replaced; any other that cannot be used is kept,
    /// and fails the save.
    pub(super) fn stored(&self) -> Result<Stored, Error> {
        let file = match OpenFile::at(&self.path) {
            Err(_) if sys::is_left_by_root(&self.path) => None,
            opened => opened?,
        };
        let Some(file) = file else {
            return Ok(Stored::Loaded(0));
        };
        let loaded_bytes = self.last_seen.as_ref().and_then(|it| it.loaded_bytes);
        if let Some(bytes) = loaded_bytes.filter(|_| self.has_seen(&file.header)) {
            return Ok(Stored::Loaded(bytes));
        }
        match self.verify(file) {
            Ok(file) => Ok(Stored::ToMerge(file)),
            Err(ReadError::Damaged(_)) => Ok(Stored::Loaded(0)),
            Err(error) => Err(error.into_error(&self.path)),
        }
    }

    /// Refuses a payload that is invalid, over budget, or much smaller than the `loaded_bytes` of the
    /// file that it should include.
    pub(super) fn check_payload(&self, payload: &[u8], loaded_bytes: u64) -> Result<(), Error> {
        let (limit, len) = (self.location.limit(), payload.len() as u64);
        let size = len + HEADER_LEN as u64;
        if let Err(miss) = (self.check)(payload, &self.location.stem.label.identity) {
            let why = format!("its {len} bytes of data are invalid: {}", miss.detail);
            Err(self.driver_error(why))
        } else if self.location.is_driver_data() && len < loaded_bytes / 2 {
            // A blob's size drifts a little across load and save, but only a loss halves it.
            let why = format!("it returned {len} bytes of a cache that had {loaded_bytes}");
            Err(self.driver_error(why))
        } else if size > limit {
            let before = self.overflow.unwrap_or(Overflow::none(&self.location));
            let lost = size.saturating_sub(self.live_bytes.max(loaded_bytes));
            if self.path.exists() {
                before.after_losing(lost).write(&self.location);
            }
            let path = self.path.clone();
            Err(Error::OverBudget { path, size, limit })
        } else {
            Ok(())
        }
    }

    /// Replaces the file. `is_loaded` says that the live cache holds all of `payload`.
    pub(super) fn publish(
        &mut self,
        lock: &SaveLock,
        payload: &[u8],
        is_loaded: bool,
    ) -> Result<(), Error> {
        let header = write::publish(lock, &self.location.folder, &self.location.stem, payload)?;
        self.remember(header, is_loaded.then_some(payload.len() as u64));
        (self.must_write, self.was_refused) = (false, false);
        self.in_use = self.location.mark_used();
        if std::mem::take(&mut self.is_restored) {
            fs::optional(fs::remove(&self.location.path(Role::Restored)));
        }
        if self.overflow.take().is_some() {
            fs::optional(fs::remove(&self.location.path(Role::Overflow)));
        }
        Ok(())
    }

    /// The error of a save that keeps the old file because the driver misbehaved.
    pub(super) fn driver_error(&self, why: impl Display) -> Error {
        Error::driver(format!("{why}; {} is kept", self.path.display()))
    }
}
