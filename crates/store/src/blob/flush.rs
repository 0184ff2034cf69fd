//! One save at a time, whichever threads ask.

use std::cell::Cell;
use std::sync::{Arc, Mutex, TryLockError, Weak};
use std::time::Duration;
use std::{fmt, thread};

use super::save::Saver;
use crate::disk::lock::Wait;
use crate::guard::Span;
use crate::sync::lock;
use crate::{Error, Saved};

/// Saves a cache from a pause callback: from any thread, in any state, for as long as the engine
/// likes to keep it. It does not keep the cache open.
///
/// The default one belongs to no cache, for a callback that is installed before the cache exists.
///
/// ```
/// # use pipewarm_store::Flusher;
/// fn on_pause(flusher: &Flusher) {
///     if let Err(error) = flusher.flush() {
///         log::warn!("{error}");
///     }
/// }
/// # on_pause(&Flusher::default());
/// ```
#[derive(Clone, Default)]
pub struct Flusher(Weak<Gate>);

impl Flusher {
    pub(super) fn new(gate: &Arc<Gate>) -> Self {
        Self(Arc::downgrade(gate))
    }

    /// Saves what is new. When this succeeds, everything compiled before the call is on disk, but
    /// for what a worker cache holds that was busy throughout.
    ///
    /// # Errors
    ///
    /// Whenever it cannot save: [`Error::Closed`], [`Error::SavingOff`],
    /// [`Error::NeedsExclusiveAccess`], [`Error::Busy`], or the failure of the save itself.
    pub fn flush(&self) -> Result<Saved, Error> {
        let gate = self.0.upgrade().ok_or(Error::Closed)?;
        gate.flush(gate.wait(), false)
    }
}

impl fmt::Debug for Flusher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Flusher").finish_non_exhaustive()
    }
}

/// The guard's span for the load, kept open past it.
pub(super) struct HeldSpan {
    pub(super) span: Span,
    /// The engine asked for it. Otherwise an import is on trial, and any save ends it too.
    pub(super) until_confirmed: bool,
}

/// Only threads that save come here: compiling never needs its locks.
pub(super) struct Gate {
    saver: Mutex<Saver>,
    span: Mutex<Option<HeldSpan>>,
    timeout: Duration,
}

thread_local! {
    /// Set during a save, when a log or allocation callback may ask for another.
    static SAVING: Cell<bool> = const { Cell::new(false) };
}

/// Sets [`SAVING`] until dropped.
struct Saving(bool);

impl Saving {
    fn begin() -> Self {
        Self(SAVING.replace(true))
    }
}

impl Drop for Saving {
    fn drop(&mut self) {
        SAVING.set(self.0);
    }
}

impl Gate {
    pub(super) fn new(saver: Saver, span: Option<HeldSpan>, timeout: Duration) -> Self {
        Self {
            saver: Mutex::new(saver),
            span: Mutex::new(span),
            timeout,
        }
    }

    /// One wait covers both this process's other saves and other processes'.
    pub(super) fn wait(&self) -> Wait<'static> {
        Wait::at_most(self.timeout)
    }

    pub(super) fn enter<T>(
        &self,
        wait: Wait<'_>,
        work: impl FnOnce(&mut Saver) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut saver = loop {
            match self.saver.try_lock() {
                Ok(saver) => break saver,
                Err(TryLockError::Poisoned(poisoned)) => break poisoned.into_inner(),
                Err(TryLockError::WouldBlock) if !SAVING.get() && wait.pause() => {}
                Err(TryLockError::WouldBlock) => return Err(Error::Busy),
            }
        };
        let _saving = Saving::begin();
        let result = work(&mut saver);
        saver.idle();
        result
    }

    fn flush(&self, wait: Wait<'_>, exclusive: bool) -> Result<Saved, Error> {
        self.enter(wait, |saver| saver.save(wait, exclusive))
            .inspect(|_| self.end_trial())
    }

    pub(super) fn save(&self, wait: Wait<'_>, exclusive: bool) -> Result<Saved, Error> {
        off_is_fine(self.flush(wait, exclusive))
    }

    /// Waits without bound for a save that is running, since the cache is about to be destroyed.
    pub(super) fn close(&self, save: Option<Wait<'_>>) -> Result<Saved, Error> {
        let mut saver = lock(&self.saver);
        let _saving = Saving::begin();
        // Ended first: being killed during the last save is no strike.
        if let Some(HeldSpan {
            span,
            until_confirmed,
        }) = lock(&self.span).take()
        {
            let device_lost = save.is_none();
            if thread::panicking() || (device_lost && until_confirmed) {
                span.failed();
            } else if !device_lost && !until_confirmed {
                span.survived();
            }
        }
        let saved = save.map_or(Ok(Saved::Off), |wait| saver.save(wait, true));
        saver.detach();
        off_is_fine(saved)
    }

    pub(super) fn confirm(&self) {
        let held = lock(&self.span).take();
        held.into_iter().for_each(|held| held.span.survived());
    }

    pub(super) fn end_trial(&self) {
        let held = lock(&self.span).take_if(|held| !held.until_confirmed);
        held.into_iter().for_each(|held| held.span.survived());
    }
}

fn off_is_fine(saved: Result<Saved, Error>) -> Result<Saved, Error> {
    match saved {
        Err(Error::SavingOff(_)) => Ok(Saved::Off),
        saved => saved,
    }
}
