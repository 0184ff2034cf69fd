//! Saving: is anything new, lock, merge with what others saved, check, replace, prune.

use std::path::Path;
use std::time::Duration;

use pipewarm_core::guard::{Given, Site};

use super::backend::{Backend, LARGEST_EMPTY, Merged, Snapshot};
use super::custody::Custody;
use super::file::{BlobFile, Known, Stored};
use crate::container::read::Opened;
use crate::disk::lock::{SaveLock, Wait};
use crate::disk::names::Role;
use crate::guard::Guard;
use crate::miss::Miss;
use crate::place::Off;
use crate::saving::turns::Save;
use crate::{Error, Reason, Saved};

/// The most that a blob's autosaves write in a second, on average.
const AUTOSAVE_BYTES_PER_SECOND: f64 = (1 << 20) as f64;

/// Takes what the live cache holds to its file.
pub(super) struct Saver {
    pub(super) file: Result<BlobFile, Off>,
    /// `None` once closed.
    pub(super) backend: Option<Box<dyn Backend>>,
    pub(super) guard: Guard,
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
            // With nothing new, a refused file stays: the driver may only have its caches off today.
            Ok(file) => {
                let owed = file.must_write || (file.was_deleted() && file.live_bytes > 0);
                Ok(backend.poll()?.or(owed.then_some(0)))
            }
            Err(Off::NoFolder) if backend.poll()?.is_none() => Ok(None),
            Err(off) => Err(off.error()),
        }
    }

    fn write(&mut self, wait: Wait<'_>) -> Result<Saved, Error> {
        let lock = self.lock(wait)?;
        let backend = self.backend.as_deref_mut().ok_or(Error::Closed)?;
        let file = self.file.as_mut().map_err(|off| off.error())?;
        // Before as well as after: a dead process's temp file may be what fills the disk.
        file.place.prune(&lock);

        let stored = file.stored()?;
        if let Stored::ToMerge(stored) = &stored
            && self.guard.verdict().given == Given::Fresh
            && !file.knows(&stored.stamp)
        {
            return Err(Error::SavingOff(
                "this launch is to show how the driver does without stored data",
            ));
        }
        let Some(Snapshot { data, repeatable }) = gather(backend, file, &self.guard, stored)?
        else {
            file.must_write = false;
            return Ok(Saved::Unchanged);
        };
        if self.imports.is_empty() {
            file.publish(&lock, &data, repeatable)?;
        } else {
            publish_on_trial(&lock, file, &self.imports, &data, repeatable)?;
            self.imports.clear();
        }
        file.live_bytes = data.len() as u64;
        backend.saved();
        file.place.prune(&lock);
        Ok(Saved::Written)
    }

    fn rest(&self) -> Duration {
        let bytes = self.file.as_ref().map_or(0, |file| file.live_bytes);
        Duration::from_secs_f64(bytes as f64 / AUTOSAVE_BYTES_PER_SECOND)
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

/// The payload to write: the live cache's, with what `stored` adds. `None` if there is no more to
/// write than an empty cache, in place of a sound file.
fn gather(
    backend: &mut dyn Backend,
    file: &BlobFile,
    guard: &Guard,
    stored: Stored,
) -> Result<Option<Snapshot>, Error> {
    let enter = || {
        file.place
            .is_drivers()
            .then(|| guard.enter(Site::Merge, None))
    };
    let is_empty = file.live_bytes == 0 && file.must_write && backend.poll()?.is_none();
    if is_empty && matches!(stored, Stored::ToMerge(_)) {
        return Ok(None);
    }
    let mut span = backend.read_merges().then(enter).flatten();
    let own = backend.read()?;
    let holds_nothing = |data: &[u8]| file.kept(format!("its {} bytes hold nothing", data.len()));
    let (gathered, held_bytes) = match stored {
        Stored::Held(_) if file.was_refused && own.data.len() <= LARGEST_EMPTY => {
            return Err(holds_nothing(&own.data));
        }
        Stored::Held(bytes) => (own, bytes),
        Stored::ToMerge(stored) => {
            // The driver is about to be given its own data back, so that is checked first.
            file.admit(&own.data, 0)?;
            span = span.or_else(enter);
            let failed_to_load = file.was_refused && file.knows(&stored.stamp);
            match backend.merge(own.data, stored.payload())? {
                Merged::Both(data) => {
                    let repeatable = false;
                    (Snapshot { data, repeatable }, stored.payload().len() as u64)
                }
                // Memory peaks here, so that is a file's fault only if its load failed too.
                Merged::Refused(_, miss) if miss.out_of_memory && !failed_to_load => {
                    return Err(file.kept(miss));
                }
                Merged::Refused(data, _) if data.len() <= LARGEST_EMPTY => {
                    return Err(holds_nothing(&data));
                }
                Merged::Refused(data, miss) => {
                    log::warn!("replacing {}: {miss}", file.path.display());
                    (Snapshot { data, ..own }, 0)
                }
            }
        }
    };
    drop(span);
    file.admit(&gathered.data, held_bytes)
        .map(|()| Some(gathered))
}

/// Publishes a payload that holds these imported `sources`, in a way that can be undone.
fn publish_on_trial(
    lock: &SaveLock,
    file: &mut BlobFile,
    sources: &[u64],
    payload: &[u8],
    held: bool,
) -> Result<(), Error> {
    let stamp = |file: &BlobFile| Opened::at(&file.path).ok().flatten().map(|it| it.stamp);
    let before = stamp(file);
    let mut custody = Custody::new(&file.place, &file.place.folder.names()?);
    let published = custody
        .start_trial(lock, sources)
        .and_then(|()| file.publish(lock, payload, held));
    if published.is_err() && stamp(file) == before {
        custody.end_trial();
    }
    published
}

impl Saver {
    fn writable(&mut self) -> Result<&mut BlobFile, Error> {
        self.backend.as_ref().ok_or(Error::Closed)?;
        self.file.as_mut().map_err(|off| off.error())
    }

    /// Takes the save lock, unless the files have been cleared: the live cache would bring them back.
    fn lock(&mut self, wait: Wait<'_>) -> Result<SaveLock, Error> {
        let lock = SaveLock::acquire(&self.writable()?.place.folder, wait)?;
        if self.guard.was_cleared() {
            self.file = Err(Off::CLEARED);
        }
        self.writable().map(|_| lock)
    }

    /// The driver took the stored data, and cannot create pipelines with it.
    pub(super) fn reject(&mut self) {
        if let Ok(file) = &self.file {
            let mut custody = Custody::new(&file.place, &file.place.listing());
            custody.condemn(if custody.has(Role::Returning) {
                Role::Returning
            } else {
                Role::Data
            });
            self.file = Err(Off::Because(
                "the driver cannot create pipelines with this cache",
            ));
        }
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

    /// Runs `merge`, which hands the driver another file's data, unless that data keeps killing it.
    /// `source` is the data's short hash.
    pub(super) fn merge_source<T>(
        &self,
        source: u64,
        merge: impl FnOnce() -> T,
    ) -> Result<T, Miss> {
        let key = source.to_le_bytes();
        if self.guard.withholds(&key) {
            let why = "the driver has died on stored data, so this is not tried for some launches";
            return Err(Miss::new(Reason::CrashedDriver, why));
        }
        let _span = self.guard.enter(Site::Load, Some(&key));
        Ok(merge())
    }

    /// Replaces the file with `payload`, merging nothing.
    pub(super) fn replace(&mut self, wait: Wait<'_>, payload: &[u8]) -> Result<(), Error> {
        let lock = self.lock(wait)?;
        let file = self.writable()?;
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
        file.publish(&lock, payload, true)?;
        file.live_bytes = payload.len() as u64;
        self.imports.clear();
        Ok(())
    }
}
