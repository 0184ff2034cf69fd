//! Starts the library's threads, with the program's signals blocked.

#![allow(missing_docs, reason = "each method is as in `std::thread`")]

use std::io;
use std::thread::{self, JoinHandle, Scope, ScopedJoinHandle};

use super::process::without_signals;

/// An id for this thread. Unlike `thread::current`, it works while the thread exits, and never allocates.
#[cfg(unix)]
pub fn thread_id() -> usize {
    // SAFETY: the call takes no arguments.
    unsafe { libc::pthread_self() as usize }
}

/// An id for this thread. Unlike `thread::current`, it also works while the thread exits.
#[cfg(not(unix))]
pub fn thread_id() -> usize {
    CALLER.with(|caller| caller.get().unwrap_or(std::ptr::from_ref(caller).addr()))
}

#[cfg(not(unix))]
thread_local!(static CALLER: std::cell::Cell<Option<usize>> = const { std::cell::Cell::new(None) });

/// Says that this thread only makes the driver calls of the thread `caller`. On Windows it then takes
/// that id, so that the guard blames those calls if it exits. On Unix the hook's exit handler does that.
pub fn act_for(caller: usize) {
    #[cfg(not(unix))]
    CALLER.set(Some(caller));
    #[cfg(unix)]
    let _ = caller;
}

/// Starts a named thread with the default stack size.
pub fn spawn<T: Send + 'static>(
    name: &str,
    run: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    Builder::new(name).spawn(run)
}

/// A [`thread::Builder`] whose threads take no signal that is sent to the process.
pub struct Builder(thread::Builder);

impl Builder {
    pub fn new(name: &str) -> Self {
        Self(thread::Builder::new().name(name.into()))
    }

    pub fn stack_size(self, bytes: usize) -> Self {
        Self(self.0.stack_size(bytes))
    }

    pub fn spawn<T: Send + 'static>(
        self,
        run: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<JoinHandle<T>> {
        without_signals(|| self.0.spawn(run))
    }

    pub fn spawn_scoped<'scope, T: Send + 'scope>(
        self,
        scope: &'scope Scope<'scope, '_>,
        run: impl FnOnce() -> T + Send + 'scope,
    ) -> io::Result<ScopedJoinHandle<'scope, T>> {
        without_signals(|| self.0.spawn_scoped(scope, run))
    }
}
