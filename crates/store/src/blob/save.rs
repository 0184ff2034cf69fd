//! Saving: is anything new, lock, merge with what others saved, check, replace, prune.

use std::path::Path;

use super::backend::{Backend, Merged, Snapshot};
use super::file::{BlobFile, Known, Stored};
use crate::container::read::Opened;
use crate::container::write;
use crate::disk::lock::{SaveLock, Wait};
use crate::disk::names::Site;
use crate::guard::{Guard, Span, Verdict};
use crate::miss::Miss;
use crate::place::Off;
use crate::saving::turns::Save;
use crate::{Error, Reason, Saved};

/// Why saving is off once the guard has turned loading off.
pub(super) const KEEPS_CRASHING: &str = "the driver keeps crashing on this cache";

/// Takes what the live cache holds to its file.
pub(super) struct Saver {
    pub(super) file: Result<BlobFile, Off>,
    /// `None` once closed.
    pub(super) backend: Option<Box<dyn Backend>>,
    /// The hashes of imported sources that the live cache holds and the file does not yet.
    pub(super) imports: Vec<u64>,
}

impl Save for Saver {
    fn save(&mut self, wait: Wait<'_>, exclusive: bool) -> Result<Saved, Error> {
        let backend = self.backend.as_deref().ok_or(Error::Closed)?;
        if !exclusive && backend.needs_exclusive_access() {
            return Err(Error::NeedsExclusiveAccess);
        }
        if self.poll()?.is_some() {
            return self.write(wait);
        }
        if let Ok(file) = &self.file {
            file.place.prune_if_free();
        }
        Ok(Saved::Unchanged)
    }

    fn poll(&mut self) -> Result<Option<u64>, Error> {
        let backend = self.backend.as_deref_mut().ok_or(Error::Closed)?;
        match &self.file {
            Ok(file) => Ok(backend
                .poll()?
                .or((file.bad || file.was_deleted()).then_some(0))),
            Err(Off::NoFolder) if backend.poll()?.is_none() => Ok(None),
            Err(off) => Err(off.error()),
        }
    }

    fn write(&mut self, wait: Wait<'_>) -> Result<Saved, Error> {
        let backend = self.backend.as_deref_mut().ok_or(Error::Closed)?;
        let file = self.file.as_mut().map_err(|off| off.error())?;
        let place = file.place.clone();
        let lock = SaveLock::acquire(&place.folder, wait)?;
        // Before as well as after: a dead process's temp file may be what fills the disk.
        place.prune(&lock);

        let mut guard = Guard::new(&place.folder, &place.stem, &place.folder.names()?);
        let stored = match guard.enforce() {
            Verdict::Off => {
                self.file = Err(Off::Because(KEEPS_CRASHING));
                return Err(Error::SavingOff(KEEPS_CRASHING));
            }
            Verdict::SetAside => Stored::Held(0),
            Verdict::Use | Verdict::RolledBack => file.stored()?,
        };
        let Snapshot { data, repeatable } = gather(backend, file, &guard, stored)?;
        for source in &self.imports {
            guard.start_trial(&lock, *source)?;
        }
        publish(&lock, file, &data, repeatable)?;
        self.imports.clear();
        backend.saved();
        place.prune(&lock);
        Ok(Saved::Written)
    }

    fn idle(&mut self) {
        if let Some(backend) = &mut self.backend {
            backend.idle();
        }
    }

    fn close(&mut self) {
        self.backend = None;
        if let Ok(file) = &mut self.file {
            file.in_use = None;
        }
    }
}

/// The payload to write: the live cache's, with what `stored` adds.
fn gather(
    backend: &mut dyn Backend,
    file: &BlobFile,
    guard: &Guard,
    stored: Stored,
) -> Result<Snapshot, Error> {
    let enter = || file.place.is_drivers().then(|| guard.enter(Site::Merge));
    let mut span = backend.read_merges().then(enter).flatten();
    let own = backend.read()?;
    let (gathered, held_bytes) = match stored {
        Stored::Held(bytes) => (own, bytes),
        Stored::ToMerge(stored) => {
            // The driver is about to be given its own data back, so that is checked first.
            file.admit(&own.data, 0)?;
            span = span.or_else(enter);
            let failed_to_load = file.bad && file.knows(&stored.stamp);
            match backend.merge(own.data, stored.payload())? {
                Merged::Both(data) => {
                    let repeatable = false;
                    (Snapshot { data, repeatable }, stored.payload().len() as u64)
                }
                // Memory peaks here, so that is a file's fault only if its load failed too.
                Merged::Refused(_, miss) if miss.out_of_memory && !failed_to_load => {
                    return Err(file.kept(miss));
                }
                Merged::Refused(data, miss) => {
                    log::warn!("replacing {}: {miss}", file.path.display());
                    (Snapshot { data, ..own }, 0)
                }
            }
        }
    };
    span.into_iter().for_each(Span::survived);
    file.admit(&gathered.data, held_bytes).map(|()| gathered)
}

/// `held` says that the live cache holds all of `payload`.
fn publish(lock: &SaveLock, file: &mut BlobFile, payload: &[u8], held: bool) -> Result<(), Error> {
    let stamp = write::publish(lock, &file.place.folder, &file.place.stem, payload)?;
    let held_bytes = held.then_some(payload.len() as u64);
    file.known = Some(Known { stamp, held_bytes });
    file.bad = false;
    file.in_use = file.place.mark_used();
    Ok(())
}

impl Saver {
    fn writable(&mut self) -> Result<&mut BlobFile, Error> {
        self.backend.as_ref().ok_or(Error::Closed)?;
        self.file.as_mut().map_err(|off| off.error())
    }

    /// `source` is the short hash of the data at `path`.
    pub(super) fn import(
        &mut self,
        wait: Wait<'_>,
        path: &Path,
        source: u64,
        merge: impl FnOnce() -> Result<(), Error>,
    ) -> Result<Saved, Error> {
        // What is already compiled goes to disk first, where a fatal source cannot cost it.
        self.save(wait, true)?;
        self.writable()?;
        self.merge_source(source, merge)
            .map_err(|miss| miss.into_error(Some(path)))??;
        if self.poll()?.is_none() {
            return Ok(Saved::Unchanged);
        }
        self.imports.push(source);
        self.write(wait.again())
    }

    /// Runs `merge`, which hands the driver another file's data, unless that data has killed it.
    /// `source` is the data's short hash.
    pub(super) fn merge_source<T>(
        &self,
        source: u64,
        merge: impl FnOnce() -> T,
    ) -> Result<T, Miss> {
        let Ok(BlobFile { place, .. }) = &self.file else {
            return Ok(merge());
        };
        let guard = Guard::new(&place.folder, &place.stem, &place.listing());
        let refused = "it is not imported again until the cache is cleared";
        let span = guard.enter_import(source);
        span.map(|_span| merge())
            .ok_or_else(|| Miss::new(Reason::CrashedDriver, refused))
    }

    /// Replaces the file with `payload`, merging nothing.
    pub(super) fn replace(&mut self, wait: Wait<'_>, payload: &[u8]) -> Result<(), Error> {
        let file = self.writable()?;
        let lock = SaveLock::acquire(&file.place.folder, wait)?;
        if Opened::at(&file.path)?.is_some_and(|now| !file.knows(&now.stamp))
            && let Stored::ToMerge(now) = file.stored()?
        {
            // Noted, so that the caller's next try goes through.
            let (stamp, held_bytes) = (now.stamp, None);
            file.known = Some(Known { stamp, held_bytes });
            return Err(Error::NotCompacted(
                "another process has saved to it; try again",
            ));
        }
        file.admit(payload, 0)?;
        publish(&lock, file, payload, true)?;
        self.imports.clear();
        Ok(())
    }
}
