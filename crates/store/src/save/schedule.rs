//! Starts a cache's saves, and ends them when it closes.

use std::sync::Arc;

use super::autosave::Autosave;
use super::flusher::Flusher;
use super::mutex::{Save, SaveMutex};
use crate::fs::lock::Deadline;
use crate::guard::Guard;
use crate::{Error, Options, Saved};

/// Owns an `S`, and lets one thread at a time save with it. Dropping it saves.
pub struct SaveScheduler<S: Save> {
    mutex: Arc<SaveMutex<S>>,
    autosave: Option<Autosave>,
    /// The final save has begun. If a logger panics in it, a retry while unwinding would abort.
    is_closing: bool,
}

impl<S: Save> SaveScheduler<S> {
    /// Starts the autosave if the options ask for one. If saving is `off`, the thread runs only
    /// when the guard needs to hear that this launch survived.
    pub(crate) fn start(saver: S, guard: Guard, options: &Options, off: bool) -> Self {
        let is_needed = !off || guard.verdict().on_trial;
        let quiet = options.autosave.filter(|_| is_needed);
        let mutex = Arc::new(SaveMutex::new(saver, guard, options.lock_timeout));
        Self {
            autosave: quiet.map(|quiet| Autosave::start(mutex.clone(), quiet)),
            mutex,
            is_closing: false,
        }
    }

    pub(crate) fn guard(&self) -> &Guard {
        &self.mutex.guard
    }

    /// A handle that saves from any thread.
    pub fn flusher(&self) -> Flusher {
        Flusher::new(self.mutex.clone())
    }

    /// Saves what is new. `exclusive` says that no other thread is using the cache.
    pub fn save(&self, exclusive: bool) -> Result<Saved, Error> {
        ok_if_off(self.mutex.flush(exclusive))
    }

    /// Runs `work` while no save is running, and gives it the same deadline.
    pub(crate) fn with_saver<T>(
        &self,
        work: impl FnOnce(&mut S, Deadline<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let deadline = self.mutex.deadline();
        self.mutex
            .with_lock(deadline, |saver| work(saver, deadline))
    }

    /// A function that runs `work` between saves, from any thread, for as long as this is open.
    pub(crate) fn weak_callback(&self, work: fn(&mut S)) -> impl Fn() + Send + Sync + use<S> {
        let mutex = Arc::downgrade(&self.mutex);
        move || {
            if let Some(mutex) = mutex.upgrade() {
                let _ = mutex.with_lock(mutex.deadline(), |saver| {
                    work(saver);
                    Ok(())
                });
            }
        }
    }

    /// Saves for the last time.
    pub fn close(&mut self) -> Result<Saved, Error> {
        if std::mem::replace(&mut self.is_closing, true) {
            self.discard();
            return Err(Error::Closed);
        }
        let deadline = self.mutex.deadline();
        drop(self.autosave.take());
        ok_if_off(self.mutex.close(Some(deadline)))
    }

    /// Ends without a save.
    pub fn discard(&mut self) {
        drop(self.autosave.take());
        let _ = self.mutex.close(None);
    }

    /// Closes, and logs any failure. It is for `Drop`, which cannot return one.
    pub fn close_or_log(&mut self) {
        match self.close() {
            Ok(_) | Err(Error::Closed) => {}
            Err(error) => log::warn!("the cache was not saved: {error}"),
        }
    }
}

impl<S: Save> Drop for SaveScheduler<S> {
    fn drop(&mut self) {
        self.close_or_log();
    }
}

fn ok_if_off(saved: Result<Saved, Error>) -> Result<Saved, Error> {
    match saved {
        Err(Error::SavingOff(_)) => Ok(Saved::Off),
        saved => saved,
    }
}
