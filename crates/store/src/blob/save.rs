//! Whether there is anything to save, and anywhere to save it.

use std::path::Path;

use super::backend::Backend;
use super::slot::{self, Slot};
use super::writer::{FileState, Known, Writer, tidy_if_free};
use crate::container::hash;
use crate::disk::lock::Wait;
use crate::guard::Guard;
use crate::miss::Miss;
use crate::{Error, Reason, Saved, disk};

/// Where saves go.
pub(super) enum Target {
    Slot(Slot),
    /// Nowhere, on purpose.
    Off(&'static str),
    /// Nowhere, which fails a save that has something new.
    NoFolder,
}

pub(super) struct Saver {
    target: Target,
    /// `None` once closed.
    backend: Option<Box<dyn Backend>>,
    file: FileState,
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
        self.writer()?;
        let id = hash::short(source);
        self.merge_source(id, merge)
            .map_err(|miss| miss.into_error(Some(path)))??;
        if self.poll()?.is_none() {
            return Ok(Saved::Unchanged);
        }
        self.file.imports.push(id);
        self.write(wait.again())
    }

    /// Runs `merge`, which hands the driver another file's data, unless that data has killed it.
    /// `id` is the data's short hash.
    pub(super) fn merge_source<T>(&self, id: u64, merge: impl FnOnce() -> T) -> Result<T, Miss> {
        let Some(slot) = self.slot() else {
            return Ok(merge());
        };
        let listing = disk::optional(slot.folder.names()).unwrap_or_default();
        let guard = Guard::new(&slot.folder, &slot.stem, &listing);
        let refused = || {
            Miss::new(
                Reason::CrashedDriver,
                "it is not imported again until the cache is cleared",
            )
        };
        guard
            .enter_import(id)
            .ok_or_else(refused)
            .map(|_span| merge())
    }

    pub(super) fn replace(
        &mut self,
        wait: Wait<'_>,
        payload: &[u8],
        swap: impl FnOnce(),
    ) -> Result<(), Error> {
        self.writer()?.replace(wait, payload).map(|()| swap())
    }
}
