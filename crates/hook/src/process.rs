//! `exit` and `fork`. Windows has no safe moment at exit: its other threads are already dead.

#[cfg(not(unix))]
pub(crate) fn watch() {}

#[cfg(unix)]
pub(crate) use unix::watch;

#[cfg(unix)]
mod unix {
    use std::cell::Cell;
    use std::mem::ManuallyDrop;
    use std::sync::{MutexGuard, Once};

    use crate::context::{self, Tally};
    use crate::registry::{self, Registry};
    use crate::shield::{is_busy, shield};

    /// The locks that a child needs in order to create devices of its own.
    type Locks = (
        MutexGuard<'static, Registry>,
        MutexGuard<'static, Vec<Tally>>,
    );

    thread_local! {
        /// With no destructor, which would outlive a library that is unloaded.
        static FORKING: Cell<Option<ManuallyDrop<Locks>>> =
            const { Cell::new(None) };
    }

    /// Call it once a device exists. Exit handlers run newest first, so ours then runs before those
    /// with which that device's driver and layers tear themselves down.
    pub(crate) fn watch() {
        static FORKS: Once = Once::new();
        // SAFETY: the handlers do not unwind, and the C library drops them if we are unloaded.
        unsafe {
            libc::atexit(exiting);
            FORKS.call_once(|| {
                libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child));
            });
        }
    }

    extern "C" fn exiting() {
        let Some(registry) = registry::lock_unless_stuck() else {
            return;
        };
        // A signal's handler has called `exit` from inside our own work. A save would wait for
        // locks that this thread holds, so it loses what a kill would.
        if is_busy() {
            let keepers = registry.devices.iter().filter_map(|device| device.keeper());
            return keepers.for_each(|keeper| keeper.stop_replay());
        }
        let devices = registry.devices.clone();
        drop(registry);
        for device in devices {
            shield(|| device.exiting());
        }
    }

    /// Takes the locks, so that the child does not inherit them held by a thread that it lacks.
    extern "C" fn before_fork() {
        let locks = (registry::lock(), context::lock_tallies());
        FORKING.set(Some(ManuallyDrop::new(locks)));
    }

    extern "C" fn in_parent() {
        drop(FORKING.take().map(ManuallyDrop::into_inner));
    }

    extern "C" fn in_child() {
        if let Some((registry, _)) = FORKING.take().map(ManuallyDrop::into_inner) {
            registry.devices.iter().for_each(|device| device.disown());
        }
    }
}
