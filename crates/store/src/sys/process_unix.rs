//! Handlers for `exit` and `fork`, and keeping signals off our threads.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::sync::Once;
use std::sync::atomic::{AtomicI32, Ordering};

type Handler = extern "C" fn();

/// Has `exit` call `handler`, before every handler that was registered earlier. Unloading the
/// library calls it too. A handler that blocks on a lock does so inside `sync::reentrant`.
pub fn at_exit(handler: Handler) {
    // SAFETY: an `extern "C"` function cannot unwind, and the C library forgets it on unloading.
    unsafe { libc::atexit(handler) };
}

/// Has every `fork` call these. Each call adds another set, so call it once.
pub fn at_fork(before: Option<Handler>, in_parent: Option<Handler>, in_child: Handler) {
    let [before, in_parent] = [before, in_parent].map(|handler| handler.map(|it| it as _));
    // SAFETY: an `extern "C"` function cannot unwind, and the C library forgets it on unloading.
    unsafe { libc::pthread_atfork(before, in_parent, Some(in_child)) };
}

/// The descriptors to close in a forked child, or -1. They are atomics, since it can take no lock.
static DESCRIPTORS: [AtomicI32; 64] = [const { AtomicI32::new(-1) }; 64];

/// While this lives, a forked child does not share the file, and so cannot keep it locked after
/// this process has died. Drop it before the file.
pub(crate) struct CloseOnFork(Option<&'static AtomicI32>);

impl CloseOnFork {
    pub(crate) fn new(file: &File) -> Self {
        static REGISTER: Once = Once::new();
        REGISTER.call_once(|| at_fork(None, None, in_child));
        let (fd, order) = (file.as_raw_fd(), Ordering::SeqCst);
        let take = |slot: &&AtomicI32| slot.compare_exchange(-1, fd, order, order).is_ok();
        Self(DESCRIPTORS.iter().find(take))
    }
}

impl Drop for CloseOnFork {
    fn drop(&mut self) {
        if let Some(slot) = self.0 {
            slot.store(-1, Ordering::SeqCst);
        }
    }
}

/// Points each descriptor at `/dev/null`. It stays open, since the child's copy of its `File` uses
/// it.
extern "C" fn in_child() {
    let open = DESCRIPTORS.iter().map(|slot| slot.load(Ordering::SeqCst));
    for fd in open.filter(|fd| *fd >= 0) {
        // SAFETY: the path is a C string, `fd` is a marker's, and the child has no other thread.
        unsafe {
            let null = libc::open(c"/dev/null".as_ptr(), libc::O_WRONLY);
            if null >= 0 {
                libc::dup2(null, fd);
                libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC);
                libc::close(null);
            }
        }
    }
}

/// Runs `spawn`, whose threads then take none of the signals that are sent to the process. The
/// program may block those in all the threads that it knows of, to wait for them in one.
pub(super) fn without_signals<T>(spawn: impl FnOnce() -> T) -> T {
    use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGPROF, SIGSEGV, SIGSYS, SIGTRAP};
    // SAFETY: a zeroed set is valid, and each call is given sets that are alive.
    unsafe {
        let [mut blocked, mut before] = std::mem::zeroed::<[libc::sigset_t; 2]>();
        libc::sigfillset(&mut blocked);
        // These signals concern the thread itself: crash reporters, sandboxes and profilers need
        // them.
        for signal in [
            SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGPROF, SIGSEGV, SIGSYS, SIGTRAP,
        ] {
            libc::sigdelset(&mut blocked, signal);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, &blocked, &mut before);
        let spawned = spawn();
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, std::ptr::null_mut());
        spawned
    }
}
