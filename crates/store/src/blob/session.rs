//! Everything that an integration does with a blob's file after loading it.

use std::path::Path;

use super::save::Saver;
use crate::fs::container::hash;
use crate::miss::Miss;
use crate::save::schedule::SaveScheduler;
use crate::{Error, Flusher, Report, Saved};

/// An open blob. Dropping it saves.
pub struct Session {
    pub(super) saving: SaveScheduler<Saver>,
    pub(super) report: Report,
}

impl Session {
    /// What opening found.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// A handle that saves from any thread.
    pub fn flusher(&self) -> Flusher {
        self.saving.flusher()
    }

    /// Tells the crash guard that the game has got through its first frames.
    pub fn confirm(&self) {
        self.saving.guard().confirm();
    }

    /// Saves what is new. `exclusive` says that no other thread is using the cache.
    pub fn save(&self, exclusive: bool) -> Result<Saved, Error> {
        self.saving.save(exclusive)
    }

    /// Runs `work` while no save is running.
    pub fn between_saves<T>(&self, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
        self.saving.with_saver(|_, _| work())
    }

    /// Runs `merge`, which hands `source` to the driver, while no save is running. A source that
    /// keeps killing the driver is a miss.
    pub fn merge_source<T>(
        &self,
        source: &[u8],
        merge: impl FnOnce() -> T,
    ) -> Result<Result<T, Miss>, Error> {
        self.saving
            .with_saver(|saver, _| Ok(saver.merge_source(hash::short(source), merge)))
    }

    /// Runs `merge`, which hands `source` to the driver and merges it into the live cache, then
    /// saves in a way that can be undone. The caller has the cache to itself.
    pub fn import(
        &self,
        path: &Path,
        source: &[u8],
        merge: impl FnOnce() -> Result<(), Error>,
    ) -> Result<Saved, Error> {
        self.saving
            .with_saver(|saver, deadline| saver.import(deadline, path, hash::short(source), merge))
    }

    /// Replaces the file with `payload`, merging nothing, then calls `swap` to make the live cache
    /// match.
    pub fn replace(&self, payload: &[u8], swap: impl FnOnce()) -> Result<(), Error> {
        self.saving
            .with_saver(|saver, deadline| saver.replace(deadline, payload).map(|()| swap()))
    }

    /// Returns a function to call if the driver took the stored data and then fails to create
    /// pipelines. It quarantines the file and turns saving off, and does not keep the session open.
    pub fn rejecter(&self) -> impl Fn() + Send + Sync + use<> {
        self.saving.weak_callback(Saver::reject)
    }

    /// Saves for the last time. Afterwards the backend is never called again.
    pub fn close(&mut self) -> Result<Saved, Error> {
        self.saving.close()
    }

    /// Ends the session without calling the backend again.
    pub fn discard(&mut self) {
        self.saving.discard();
    }

    /// Closes, and logs any failure. It is for `Drop`, which cannot return one.
    pub fn close_or_log(&mut self) {
        self.saving.close_or_log();
    }
}
