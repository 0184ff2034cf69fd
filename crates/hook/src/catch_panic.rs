//! Keeps a bug of ours from reaching the program.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};

/// Runs `work`, and gives `None` if it panics. The caller then does without it.
pub(crate) fn catch_panic<T>(work: impl FnOnce() -> T) -> Option<T> {
    busy(|| panic::catch_unwind(AssertUnwindSafe(work)).ok())
}

thread_local! {
    static BUSY: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work`, which may call the driver, with this thread marked as inside the hook.
fn busy<T>(work: impl FnOnce() -> T) -> T {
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
