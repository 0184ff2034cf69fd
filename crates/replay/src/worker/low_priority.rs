//! A thread at low priority that runs one call at a time for another.
//!
//! Only the compiling runs here. Whatever takes a lock of ours stays on the caller's thread, at the
//! normal priority, so the program can never be left waiting for a thread that it is starving.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::{io, mem};

use pipewarm_store::internal::thread::{Builder, ThreadClock, act_for, thread_id};

/// A main thread's stack. Shader compilers recurse deeply, and Rust's default is a quarter of this.
pub(crate) const STACK_BYTES: usize = 8 << 20;

type Work<'a> = &'a mut (dyn FnMut() + Send + 'a);

pub(super) struct LowPriorityThread {
    work: Option<SyncSender<Work<'static>>>,
    done: Receiver<ThreadClock>,
    pub(super) clock: ThreadClock,
    thread: Option<JoinHandle<()>>,
}

impl LowPriorityThread {
    pub(super) fn start() -> io::Result<Self> {
        let ((work, given), (finished, done)) = (sync_channel::<Work<'static>>(1), sync_channel(1));
        let builder = Builder::new("pipewarm-compile").stack_size(STACK_BYTES);
        let caller = thread_id();
        let thread = builder.spawn(move || {
            act_for(caller);
            let clock = ThreadClock::current();
            let _ = finished.send(clock);
            pipewarm_ash::internal::lower_thread_priority();
            for work in given {
                work();
                let _ = finished.send(clock);
            }
        })?;
        Ok(Self {
            work: Some(work),
            clock: done.recv().map_err(io::Error::other)?,
            done,
            thread: Some(thread),
        })
    }

    /// Blocks until `work` has run, or the thread is gone.
    pub(super) fn run(&mut self, work: Work<'_>) {
        // SAFETY: the thread is done with the borrow when it answers or ends, and this waits for either.
        let work = unsafe { mem::transmute::<Work<'_>, Work<'static>>(work) };
        if self
            .work
            .as_ref()
            .is_some_and(|sender| sender.send(work).is_ok())
        {
            let _ = self.done.recv();
        }
    }
}

impl Drop for LowPriorityThread {
    fn drop(&mut self) {
        self.work = None;
        // The thread is joined, since its thread-local state may be the driver's.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
