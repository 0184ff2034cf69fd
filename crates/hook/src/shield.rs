//! Keeps a bug of ours from reaching the program.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Runs `work`, and gives `None` if it panics. The caller then does without it.
pub(crate) fn shield<T>(work: impl FnOnce() -> T) -> Option<T> {
    busy(|| panic::catch_unwind(AssertUnwindSafe(work)).ok())
}

thread_local! {
    static BUSY: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work`, which may take the locks that a save needs.
pub(crate) fn busy<T>(work: impl FnOnce() -> T) -> T {
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            BUSY.set(self.0);
        }
    }

    let _restore = Restore(BUSY.replace(true));
    work()
}

/// Whether this thread is inside [`busy`], as when a signal's handler has interrupted it.
#[cfg(unix)]
pub(crate) fn is_busy() -> bool {
    BUSY.get()
}

/// Locks through poison: at worst a table lacks an entry, and a pipeline then passes through.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
