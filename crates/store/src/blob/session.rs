//! An open cache: everything that an integration does with its file after loading it.

use std::path::Path;
use std::sync::Arc;

use super::autosave::Autosave;
use super::flush::{Flusher, Gate};
use crate::container::hash;
use crate::disk::lock::Wait;
use crate::miss::Miss;
use crate::{Error, Report, Saved};

/// An open cache's link to its file. Dropping it saves.
pub struct Session {
    pub(super) gate: Arc<Gate>,
    pub(super) autosave: Option<Autosave>,
    pub(super) report: Report,
}

impl Session {
    /// What opening found.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// A handle that saves from any thread.
    pub fn flusher(&self) -> Flusher {
        Flusher::new(&self.gate)
    }

    /// Ends an extended guard span, as survived.
    pub fn confirm(&self) {
        self.gate.confirm();
    }

    /// Saves what is new. `exclusive` says that no other thread is using the cache.
    pub fn save(&self, exclusive: bool) -> Result<Saved, Error> {
        self.gate.save(self.gate.wait(), exclusive)
    }

    /// Runs `work` while no save is running.
    pub fn between_saves<T>(&self, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
        self.gate.enter(self.gate.wait(), |_| work())
    }

    /// Runs `merge`, which hands `source` to the driver, while no save is running. A source that
    /// has killed the driver is a miss.
    pub fn merge_source<T>(
        &self,
        source: &[u8],
        merge: impl FnOnce() -> T,
    ) -> Result<Result<T, Miss>, Error> {
        self.gate.enter(self.gate.wait(), |saver| {
            Ok(saver.merge_source(hash::short(source), merge))
        })
    }

    /// Runs `merge`, which hands `source` to the driver and merges it into the live cache, then
    /// saves in a way that can be undone. The caller has the cache to itself.
    pub fn import(
        &self,
        path: &Path,
        source: &[u8],
        merge: impl FnOnce() -> Result<(), Error>,
    ) -> Result<Saved, Error> {
        let wait = self.gate.wait();
        self.gate
            .enter(wait, |saver| saver.import(wait, path, source, merge))
    }

    /// Replaces the file with `payload`, merging nothing, then has `swap` make the live cache hold
    /// just that.
    pub fn replace(&self, payload: &[u8], swap: impl FnOnce()) -> Result<(), Error> {
        let wait = self.gate.wait();
        self.gate
            .enter(wait, |saver| saver.replace(wait, payload, swap))
    }

    /// Saves for the last time. Afterwards the backend is never called again.
    pub fn close(&mut self) -> Result<Saved, Error> {
        let wait = self.gate.wait();
        self.end(Some(wait))
    }

    /// Ends the session without calling the backend again.
    pub fn discard(&mut self) {
        let _ = self.end(None);
    }

    fn end(&mut self, save: Option<Wait<'_>>) -> Result<Saved, Error> {
        drop(self.autosave.take());
        self.gate.close(save)
    }

    /// Closes, and logs a failure that nobody is there to receive.
    pub fn close_or_log(&mut self) {
        match self.close() {
            Ok(_) | Err(Error::Closed) => {}
            Err(error) => log::warn!("the cache was not saved: {error}"),
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.close_or_log();
    }
}
