//! Lets one thread at a time save a cache.

use std::cell::Cell;
use std::time::Duration;

use crate::fs::lock::Deadline;
use crate::guard::Guard;
use crate::sync::{self, Mutex, Rank};
use crate::{Error, Saved};

/// Writes one kind of cache to disk. Each method fails with [`Error::SavingOff`] where saving is
/// off, and with [`Error::Closed`] after [`Save::close`].
pub trait Save: Send + 'static {
    /// Saves what is new. `exclusive` says that no other thread is using the cache.
    fn save(&mut self, deadline: Deadline<'_>, exclusive: bool) -> Result<Saved, Error>;

    /// For the autosave: `None` if there is nothing to save, and otherwise a number that stays the
    /// same while nothing more is added.
    fn poll(&mut self) -> Result<Option<u64>, Error>;

    /// For the autosave: saves what the last [`Save::poll`] found.
    fn write(&mut self, deadline: Deadline<'_>) -> Result<Saved, Error>;

    /// For the autosave: how long to leave the disk alone after the write that has just ended.
    fn cooldown(&self) -> Duration {
        Duration::ZERO
    }

    /// The lock is about to be released, so the data that a poll kept for a write can be freed.
    fn idle(&mut self) {}

    /// There will be no more saves. It may be called twice.
    fn close(&mut self);
}

/// The lock around a cache's saver. Creating a pipeline never takes it.
pub(super) struct SaveMutex<S: ?Sized> {
    pub(super) guard: Guard,
    timeout: Duration,
    saver: Mutex<S>,
}

thread_local! {
    /// Set during a save, when a log or allocation callback may ask for another.
    static SAVING: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work` with [`SAVING`] set. If it is set already, this is a callback from inside a save.
fn saving<T>(work: impl FnOnce() -> T) -> T {
    struct Reset;
    impl Drop for Reset {
        fn drop(&mut self) {
            SAVING.set(false);
        }
    }
    if SAVING.replace(true) {
        return sync::reentrant(work);
    }
    let _reset = Reset;
    work()
}

impl<S> SaveMutex<S> {
    pub(super) fn new(saver: S, guard: Guard, timeout: Duration) -> Self {
        let saver = Mutex::new(Rank::Save, saver);
        Self {
            guard,
            timeout,
            saver,
        }
    }
}

impl<S: Save + ?Sized> SaveMutex<S> {
    /// One deadline covers the wait for this process's other saves and for other processes'.
    pub(super) fn deadline(&self) -> Deadline<'static> {
        Deadline::after(self.timeout)
    }

    pub(super) fn with_lock<T>(
        &self,
        deadline: Deadline<'_>,
        work: impl FnOnce(&mut S) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut saver = loop {
            match self.saver.try_lock() {
                Some(saver) => break saver,
                None if !SAVING.get() && deadline.sleep_before_retry() => {}
                None => return Err(Error::Busy),
            }
        };
        let result = saving(|| work(&mut saver));
        saver.idle();
        result
    }

    pub(super) fn flush(&self, exclusive: bool) -> Result<Saved, Error> {
        let deadline = self.deadline();
        let saved = self.with_lock(deadline, |saver| saver.save(deadline, exclusive));
        self.guard.on_save();
        saved
    }

    /// Waits without bound for a save that is running, since the cache is about to be destroyed.
    pub(super) fn close(&self, save: Option<Deadline<'_>>) -> Result<Saved, Error> {
        saving(|| {
            let mut saver = self.saver.lock();
            // The guard hears first, so that a kill during the final save is not blamed on the cache.
            self.guard.on_close(save.is_none());
            let saved = save.map_or(Ok(Saved::Off), |deadline| saver.save(deadline, true));
            saver.close();
            self.guard.end();
            saved
        })
    }
}
