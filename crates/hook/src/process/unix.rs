//! The handlers of `exit` and `fork`.
//!
//! Exit handlers run newest first, and ours must run before those with which the driver tears itself
//! down. A compiler registers some as late as its first compile, so ours is registered again while
//! replay runs. On the main thread a thread-local destructor comes before them all.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use pipewarm_store::internal::process::{at_exit, at_fork};
use pipewarm_store::internal::sync::{MutexGuard, reentrant};
use pipewarm_store::internal::thread::thread_id;

use crate::catch_panic::is_busy;
use crate::context::{self, ContextState};
use crate::registry::{self, Registry};

/// How long a second thread that calls `exit` lets the first one run the other handlers alone.
const SECOND_EXIT_DELAY: Duration = Duration::from_secs(5);

/// The id of the first thread that has called `exit`, or 0.
static FIRST_TO_EXIT: AtomicUsize = AtomicUsize::new(0);

/// The locks that a child needs in order to create devices of its own.
type Locks = (
    MutexGuard<'static, Registry>,
    MutexGuard<'static, Vec<ContextState>>,
);

thread_local! {
    /// The locks during a fork. It has no destructor, so it works during `exit` too.
    static FORKING: Cell<Option<ManuallyDrop<Locks>>> = const { Cell::new(None) };
}

/// Call it on the thread that has just created a device.
pub(crate) fn install_handlers() {
    static FORKS: Once = Once::new();
    renew_exit_handler();
    FORKS.call_once(|| at_fork(Some(before_fork), Some(in_parent), in_child));
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        /// glibc drops the main thread's thread-locals only in `exit`, before any handler.
        struct OnExit;
        impl Drop for OnExit {
            fn drop(&mut self) {
                exiting();
            }
        }
        thread_local!(static ON_EXIT: OnExit = const { OnExit });
        // SAFETY: the call takes no arguments.
        if unsafe { libc::syscall(libc::SYS_gettid) } as u32 == std::process::id() {
            let _ = ON_EXIT.try_with(|_| {});
        }
    }
}

/// Puts our exit handler before every other that is registered so far.
pub(crate) fn renew_exit_handler() {
    at_exit(exiting);
}

/// It runs once for each registration, and does nothing after the first time.
extern "C" fn exiting() {
    static IS_STUCK: AtomicBool = AtomicBool::new(false);
    if IS_STUCK.load(Relaxed) {
        return;
    }
    let _ = FIRST_TO_EXIT.compare_exchange(0, thread_id(), Relaxed, Relaxed);
    let is_first = FIRST_TO_EXIT.load(Relaxed) == thread_id();
    // A driver that has faulted under the program's own call is not asked for its data.
    // `is_busy` comes last, since a thread's first use of our thread-locals allocates.
    let may_save = !(is_handling_fault() && is_busy());
    let devices = || {
        (0..).map_while(|index| {
            let Some(registry) = registry::REGISTRY.lock_briefly() else {
                // The exiting thread holds the lock itself, so the other registrations need not wait for it.
                IS_STUCK.store(true, Relaxed);
                return None;
            };
            registry.devices.get(index).cloned()
        })
    };
    for device in devices() {
        if let Some(thread) = device.exit_thread() {
            thread.wake(may_save);
        }
    }
    for device in devices() {
        if let Some(thread) = device.exit_thread() {
            thread.wait();
        }
    }
    if !is_first {
        // Our wait has brought two exits to the same moment, and before 2.41 glibc lets them run the
        // other handlers at once. The first thread ends the process, unless it needs this one.
        static HAS_GIVEN_WAY: AtomicBool = AtomicBool::new(false);
        if !HAS_GIVEN_WAY.load(Relaxed) {
            std::thread::sleep(SECOND_EXIT_DELAY);
            HAS_GIVEN_WAY.store(true, Relaxed);
        }
    }
}

/// A signal is blocked while its handler runs.
fn is_handling_fault() -> bool {
    use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV};
    // SAFETY: a zeroed set is valid, and with no new set the mask is only read.
    unsafe {
        let mut blocked: libc::sigset_t = std::mem::zeroed();
        libc::pthread_sigmask(libc::SIG_BLOCK, std::ptr::null(), &mut blocked);
        [SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV]
            .iter()
            .any(|signal| libc::sigismember(&blocked, *signal) == 1)
    }
}

/// Takes the locks, so that the child does not inherit them held by a thread that it lacks.
extern "C" fn before_fork() {
    let locks = reentrant(|| (registry::lock(), context::STATES.lock()));
    FORKING.set(Some(ManuallyDrop::new(locks)));
}

extern "C" fn in_parent() {
    drop(FORKING.take().map(ManuallyDrop::into_inner));
}

extern "C" fn in_child() {
    FIRST_TO_EXIT.store(0, Relaxed);
    if let Some((registry, _)) = FORKING.take().map(ManuallyDrop::into_inner) {
        registry.devices.iter().for_each(|device| device.disown());
    }
}
