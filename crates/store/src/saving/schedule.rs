//! A cache's saves, from its opening to its last.

use std::sync::Arc;

use super::autosave::Autosave;
use super::flusher::Flusher;
use super::turns::{Save, Turns};
use crate::disk::lock::Wait;
use crate::guard::Guard;
use crate::{Error, Options, Saved};

/// Owns an `S`, and lets one thread at a time save with it. Dropping it saves.
pub struct Saving<S: Save> {
    turns: Arc<Turns<S>>,
    autosave: Option<Autosave>,
    /// The last save has begun. If a logger panics in it, a second try while unwinding would abort.
    is_closing: bool,
}

impl<S: Save> Saving<S> {
    /// Starts the autosave too, if the options ask for one. If saving is `off`, it runs only
    /// to tell the guard that a launch on trial has lived.
    pub(crate) fn start(saver: S, guard: Guard, options: &Options, off: bool) -> Self {
        let quiet = options
            .autosave
            .filter(|_| !off || guard.verdict().on_trial);
        let turns = Arc::new(Turns::new(saver, guard, options.lock_timeout));
        Self {
            autosave: quiet.and_then(|quiet| Autosave::start(turns.clone(), quiet)),
            turns,
            is_closing: false,
        }
    }

    pub(crate) fn guard(&self) -> &Guard {
        &self.turns.guard
    }

    /// A handle that saves from any thread.
    pub fn flusher(&self) -> Flusher {
        Flusher::new(self.turns.clone())
    }

    /// Saves what is new. `exclusive` says that no other thread is using the cache.
    pub fn save(&self, exclusive: bool) -> Result<Saved, Error> {
        off_is_fine(self.turns.flush(exclusive))
    }

    /// Runs `work` while no save is running, with what is left of the time to wait.
    pub(crate) fn take_turn<T>(
        &self,
        work: impl FnOnce(&mut S, Wait<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let wait = self.turns.wait();
        self.turns.take(wait, |saver| work(saver, wait))
    }

    /// A function that runs `work` between saves, from any thread, for as long as this is open.
    pub(crate) fn remote(&self, work: fn(&mut S)) -> impl Fn() + Send + Sync + use<S> {
        let turns = Arc::downgrade(&self.turns);
        move || {
            if let Some(turns) = turns.upgrade() {
                let _ = turns.take(turns.wait(), |saver| {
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
        let wait = self.turns.wait();
        drop(self.autosave.take());
        off_is_fine(self.turns.close(Some(wait)))
    }

    /// Ends without a save.
    pub fn discard(&mut self) {
        drop(self.autosave.take());
        let _ = self.turns.close(None);
    }

    /// Closes, and logs a failure that nobody is there to receive.
    pub fn close_or_log(&mut self) {
        match self.close() {
            Ok(_) | Err(Error::Closed) => {}
            Err(error) => log::warn!("the cache was not saved: {error}"),
        }
    }
}

impl<S: Save> Drop for Saving<S> {
    fn drop(&mut self) {
        self.close_or_log();
    }
}

fn off_is_fine(saved: Result<Saved, Error>) -> Result<Saved, Error> {
    match saved {
        Err(Error::SavingOff(_)) => Ok(Saved::Off),
        saved => saved,
    }
}
