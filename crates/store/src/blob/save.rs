//! Saving a blob: poll for changes, lock, merge what others saved, check, replace, prune.

use std::path::Path;
use std::time::Duration;

use pipewarm_core::internal::guard::{CacheMode, Site};

use super::backend::{Backend, MAX_EMPTY_LEN, Merged, Snapshot};
use super::file::{BlobFile, Stored};
use super::quarantine::Quarantine;
use crate::fs::container::read::OpenFile;
use crate::fs::lock::{Deadline, SaveLock};
use crate::fs::names::Role;
use crate::guard::Guard;
use crate::location::SavingOff;
use crate::miss::Miss;
use crate::save::mutex::Save;
use crate::{Error, Reason, Saved};

/// The most that a blob's autosaves write in a second, on average.
const AUTOSAVE_BYTES_PER_SECOND: f64 = (1 << 20) as f64;

/// Writes the live cache to its file.
pub(super) struct Saver {
    pub(super) file: Result<BlobFile, SavingOff>,
    /// `None` once closed.
    pub(super) backend: Option<Box<dyn Backend>>,
    pub(super) guard: Guard,
    /// The hashes of imported sources that the live cache holds and the file does not yet.
    pub(super) imports: Vec<u64>,
}

impl Save for Saver {
    fn save(&mut self, deadline: Deadline<'_>, exclusive: bool) -> Result<Saved, Error> {
        let backend = self.backend.as_deref().ok_or(Error::Closed)?;
        if !exclusive && backend.needs_exclusive_access() {
            return Err(Error::NeedsExclusiveAccess);
        }
        if self.poll()?.is_some() {
            return self.write(deadline);
        }
        if let Ok(file) = &self.file {
            file.location.prune_if_free();
        }
        Ok(Saved::Unchanged)
    }

    fn poll(&mut self) -> Result<Option<u64>, Error> {
        let backend = self.backend.as_deref_mut().ok_or(Error::Closed)?;
        match &self.file {
            // With nothing new, a refused file stays: the driver's cache may only be off today.
            Ok(file) => {
                let must_write = file.must_write || (file.was_deleted() && file.live_bytes > 0);
                Ok(backend.poll()?.or(must_write.then_some(0)))
            }
            Err(SavingOff::NoFolder) if backend.poll()?.is_none() => Ok(None),
            Err(off) => Err(off.error()),
        }
    }

    fn write(&mut self, deadline: Deadline<'_>) -> Result<Saved, Error> {
        let lock = self.lock(deadline)?;
        let backend = self.backend.as_deref_mut().ok_or(Error::Closed)?;
        let file = self.file.as_mut().map_err(|off| off.error())?;
        // Pruning comes first too, since a dead process's temp file may be what fills the disk.
        file.location.prune(&lock);

        let stored = file.stored()?;
        if let Stored::ToMerge(stored) = &stored
            && self.guard.verdict().cache_mode == CacheMode::Empty
            && !file.has_seen(&stored.header)
        {
            return Err(Error::SavingOff(
                "this launch is to show how the driver does without stored data",
            ));
        }
        let Some(Snapshot { data, repeatable }) =
            build_payload(backend, file, &self.guard, stored)?
        else {
            file.must_write = false;
            return Ok(Saved::Unchanged);
        };
        if self.imports.is_empty() {
            file.publish(&lock, &data, repeatable)?;
        } else {
            publish_with_backup(&lock, file, &self.imports, &data, repeatable)?;
            self.imports.clear();
        }
        file.live_bytes = data.len() as u64;
        backend.saved();
        file.location.prune(&lock);
        Ok(Saved::Written)
    }

    fn cooldown(&self) -> Duration {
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

/// Reads the live cache and merges `stored` into it. Returns `None` if that would only replace a
/// valid file with an empty cache.
fn build_payload(
    backend: &mut dyn Backend,
    file: &BlobFile,
    guard: &Guard,
    stored: Stored,
) -> Result<Option<Snapshot>, Error> {
    let is_guarded = file.location.is_driver_data();
    let enter = || is_guarded.then(|| guard.enter(Site::Merge, None));
    let is_empty = file.live_bytes == 0 && file.must_write && backend.poll()?.is_none();
    if is_empty && matches!(stored, Stored::ToMerge(_)) {
        return Ok(None);
    }
    let merges = backend.read_merges();
    let mut span = if merges { enter() } else { None };
    let own = backend.read()?;
    let holds_nothing =
        |data: &[u8]| file.driver_error(format!("its {} bytes hold nothing", data.len()));
    let (payload, loaded_bytes) = match stored {
        Stored::Loaded(_) if file.was_refused && own.data.len() <= MAX_EMPTY_LEN => {
            return Err(holds_nothing(&own.data));
        }
        Stored::Loaded(bytes) => (own, bytes),
        Stored::ToMerge(stored) => {
            // The driver is about to be given its own data back, so that is checked first.
            file.check_payload(&own.data, 0)?;
            span = span.or_else(enter);
            let failed_to_load = file.was_refused && file.has_seen(&stored.header);
            match backend.merge(own.data, stored.payload())? {
                Merged::Both(data) => {
                    let repeatable = false;
                    (Snapshot { data, repeatable }, stored.payload().len() as u64)
                }
                // Memory use peaks in a merge, so running out is the file's fault only if its load
                // failed too.
                Merged::Refused(_, miss) if miss.out_of_memory && !failed_to_load => {
                    return Err(file.driver_error(miss));
                }
                Merged::Refused(data, _) if data.len() <= MAX_EMPTY_LEN => {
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
    file.check_payload(&payload.data, loaded_bytes)?;
    Ok(Some(payload))
}

/// Publishes a payload that holds these imported `sources`, and keeps a backup of the old file.
fn publish_with_backup(
    lock: &SaveLock,
    file: &mut BlobFile,
    sources: &[u64],
    payload: &[u8],
    is_loaded: bool,
) -> Result<(), Error> {
    let on_disk = |file: &BlobFile| Some(OpenFile::at(&file.path).ok()??.header);
    let before = on_disk(file);
    let mut quarantine = Quarantine::new(&file.location, &file.location.folder.names()?);
    let published = quarantine
        .begin_import(lock, sources)
        .and_then(|()| file.publish(lock, payload, is_loaded));
    if published.is_err() && on_disk(file) == before {
        quarantine.end_import();
    }
    published
}

impl Saver {
    fn writable(&mut self) -> Result<&mut BlobFile, Error> {
        self.backend.as_ref().ok_or(Error::Closed)?;
        self.file.as_mut().map_err(|off| off.error())
    }

    /// Takes the save lock, unless the files have been cleared: the live cache would bring them back.
    fn lock(&mut self, deadline: Deadline<'_>) -> Result<SaveLock, Error> {
        let lock = SaveLock::acquire(&self.writable()?.location.folder, deadline)?;
        if self.guard.was_cleared() {
            self.file = Err(SavingOff::CLEARED);
        }
        self.writable().map(|_| lock)
    }

    /// Quarantines the file, since the driver took its data and then could not create pipelines.
    pub(super) fn reject(&mut self) {
        if let Ok(file) = &self.file {
            let mut quarantine = Quarantine::new(&file.location, &file.location.listing());
            quarantine.mark_crashed(if quarantine.has(Role::Restored) {
                Role::Restored
            } else {
                Role::Data
            });
            self.file = Err(SavingOff::Intended(
                "the driver cannot create pipelines with this cache",
            ));
        }
    }

    /// Merges another file into the live cache, and saves. `source` is its data's short hash.
    pub(super) fn import(
        &mut self,
        deadline: Deadline<'_>,
        path: &Path,
        source: u64,
        merge: impl FnOnce() -> Result<(), Error>,
    ) -> Result<Saved, Error> {
        // What is already compiled is saved first, so it survives a source that crashes the driver.
        self.save(deadline, true)?;
        self.writable()?;
        self.merge_source(source, merge)
            .map_err(|miss| miss.into_error(Some(path)))??;
        if self.poll()?.is_none() {
            return Ok(Saved::Unchanged);
        }
        self.imports.push(source);
        self.write(deadline.restarted())
    }

    /// Runs `merge`, which hands the driver another file's data, unless that data keeps killing it.
    /// `source` is the data's short hash.
    pub(super) fn merge_source<T>(
        &self,
        source: u64,
        merge: impl FnOnce() -> T,
    ) -> Result<T, Miss> {
        let key = source.to_le_bytes();
        if self.guard.is_blocked(&key) {
            let why = "the driver has died on stored data, so this is not tried for some launches";
            return Err(Miss::new(Reason::CrashedDriver, why));
        }
        let _span = self.guard.enter(Site::Load, Some(&key));
        Ok(merge())
    }

    /// Replaces the file with `payload`, merging nothing.
    pub(super) fn replace(&mut self, deadline: Deadline<'_>, payload: &[u8]) -> Result<(), Error> {
        let lock = self.lock(deadline)?;
        let file = self.writable()?;
        if OpenFile::at(&file.path)?.is_some_and(|now| !file.has_seen(&now.header))
            && let Stored::ToMerge(now) = file.stored()?
        {
            // The new file is remembered, so that the caller's next try succeeds.
            file.remember(now.header, None);
            return Err(Error::NotCompacted(
                "another process has saved to it; try again",
            ));
        }
        file.check_payload(payload, 0)?;
        file.publish(&lock, payload, true)?;
        file.live_bytes = payload.len() as u64;
        self.imports.clear();
        Ok(())
    }
}
