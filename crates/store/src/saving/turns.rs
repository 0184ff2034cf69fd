//! One save at a time, whichever threads ask.

use std::cell::Cell;
use std::sync::{Mutex, TryLockError};
use std::time::Duration;

use crate::disk::lock::Wait;
use crate::guard::Guard;
use crate::sync::lock;
use crate::{Error, Saved};

/// One way to take a cache to the disk. Each method fails with [`Error::SavingOff`] where saving is
/// off, and with [`Error::Closed`] after [`Save::close`].
pub trait Save: Send + 'static {
    /// Saves what is new. `exclusive` says that no other thread is using the cache.
    fn save(&mut self, wait: Wait<'_>, exclusive: bool) -> Result<Saved, Error>;

    /// For the autosave: `None` if there is nothing to save, and otherwise a number that stays the
    /// same while nothing more is added.
    fn poll(&mut self) -> Result<Option<u64>, Error>;

    /// For the autosave: saves what the last [`Save::poll`] found.
    fn write(&mut self, wait: Wait<'_>) -> Result<Saved, Error>;

    /// For the autosave: how long to leave the disk alone after the write that has just ended.
    fn rest(&self) -> Duration {
        Duration::ZERO
    }

    /// A turn has ended, so what a poll kept for a write can be freed.
    fn idle(&mut self) {}

    /// There will be no more saves. It may be called twice.
    fn close(&mut self);
}

/// Only threads that save come here: compiling never needs its lock.
pub(super) struct Turns<S: ?Sized> {
    pub(super) guard: Guard,
    timeout: Duration,
    saver: Mutex<S>,
}

thread_local! {
    /// Set during a save, when a log or allocation callback may ask for another.
    static SAVING: Cell<bool> = const { Cell::new(false) };
}

/// Sets [`SAVING`] until dropped.
struct InSave(bool);

impl Drop for InSave {
    fn drop(&mut self) {
        SAVING.set(self.0);
    }
}

impl<S> Turns<S> {
    pub(super) fn new(saver: S, guard: Guard, timeout: Duration) -> Self {
        let saver = Mutex::new(saver);
        Self {
            guard,
            timeout,
            saver,
        }
    }
}

impl<S: Save + ?Sized> Turns<S> {
    /// One wait covers both this process's other saves and other processes'.
    pub(super) fn wait(&self) -> Wait<'static> {
        Wait::at_most(self.timeout)
    }

    pub(super) fn take<T>(
        &self,
        wait: Wait<'_>,
        work: impl FnOnce(&mut S) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut saver = loop {
            match self.saver.try_lock() {
                Ok(saver) => break saver,
                Err(TryLockError::Poisoned(poisoned)) => break poisoned.into_inner(),
                Err(TryLockError::WouldBlock) if !SAVING.get() && wait.pause() => {}
                Err(TryLockError::WouldBlock) => return Err(Error::Busy),
            }
        };
        let _saving = InSave(SAVING.replace(true));
        let result = work(&mut saver);
        saver.idle();
        result
    }

    pub(super) fn flush(&self, exclusive: bool) -> Result<Saved, Error> {
        let wait = self.wait();
        let saved = self.take(wait, |saver| saver.save(wait, exclusive));
        self.guard.got_to_a_save();
        saved
    }

    /// Waits without bound for a save that is running, since the cache is about to be destroyed.
    pub(super) fn close(&self, save: Option<Wait<'_>>) -> Result<Saved, Error> {
        let mut saver = lock(&self.saver);
        let _saving = InSave(SAVING.replace(true));
        // First: being killed during the last save is no strike.
        self.guard.closing(save.is_none());
        let saved = save.map_or(Ok(Saved::Off), |wait| saver.save(wait, true));
        saver.close();
        self.guard.end();
        saved
    }
}
