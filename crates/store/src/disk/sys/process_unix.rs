//! What `exit` and `fork` must do for the crash guard, and keeping signals off our threads.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::sync::Once;
use std::sync::atomic::{AtomicI32, Ordering};

/// Has `exit` call `handler`. Unloading the library calls it too, and forgets it.
pub(crate) fn at_exit(handler: extern "C" fn()) {
    // SAFETY: the handler is a function of this library, which takes nothing and cannot unwind.
    unsafe { libc::atexit(handler) };
}

/// Open descriptors, or -1. A forked child can take no lock to read them.
static DESCRIPTORS: [AtomicI32; 64] = [const { AtomicI32::new(-1) }; 64];

/// While this lives, a forked child does not share the file, and so cannot keep its lock alive
/// after this process has died. It must be dropped before the file is.
pub(crate) struct NotInherited(Option<&'static AtomicI32>);

impl NotInherited {
    pub(crate) fn new(file: &File) -> Self {
        static REGISTER: Once = Once::new();
        REGISTER.call_once(|| {
            // SAFETY: the handler makes only calls that are safe after a fork.
            unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
        });
        let (fd, order) = (file.as_raw_fd(), Ordering::SeqCst);
        let take = |slot: &&AtomicI32| slot.compare_exchange(-1, fd, order, order).is_ok();
        Self(DESCRIPTORS.iter().find(take))
    }
}

impl Drop for NotInherited {
    fn drop(&mut self) {
        if let Some(slot) = self.0 {
            slot.store(-1, Ordering::SeqCst);
        }
    }
}

/// Each descriptor stays open, on `/dev/null`, since the child's copy of its owner still uses it.
unsafe extern "C" fn in_child() {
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
pub fn without_signals<T>(spawn: impl FnOnce() -> T) -> T {
    use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGPROF, SIGSEGV, SIGSYS, SIGTRAP};
    // SAFETY: a zeroed set is valid, and each call is given sets that are alive.
    unsafe {
        let [mut blocked, mut before] = std::mem::zeroed::<[libc::sigset_t; 2]>();
        libc::sigfillset(&mut blocked);
        // These are about the thread itself: crash reporters, sandboxes and profilers need them.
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
