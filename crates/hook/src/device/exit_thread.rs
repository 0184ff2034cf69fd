//! The thread that winds one device down when the process exits.
//!
//! A signal's handler may call `exit` on a thread that holds the allocator's lock, the driver's or
//! ours. So the exiting thread takes no lock and allocates nothing: it wakes this thread, and waits
//! only for as long as this thread gets anywhere.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};
use std::time::Duration;

use pipewarm_store::internal::thread::{ThreadClock, ThreadState, spawn, thread_id};

const POLL: Duration = Duration::from_millis(1);
/// After this many polls asleep, the thread waits for a lock that the exiting thread holds.
const MAX_POLLS_ASLEEP: u32 = 1000;
/// After this many without running, the disk has hung, or the system does not say what is wrong.
const MAX_POLLS_STALLED: u32 = 15_000;

#[derive(Default)]
struct Shared {
    clock: OnceLock<ThreadClock>,
    /// The id of the thread that has called `exit`, or 0.
    exiting_thread: AtomicUsize,
    may_save: AtomicBool,
    is_dismissed: AtomicBool,
    is_done: AtomicBool,
}

pub(crate) struct ExitThread {
    shared: Arc<Shared>,
    thread: Thread,
    is_stuck: AtomicBool,
}

impl ExitThread {
    /// `on_exit` is given the exiting thread's id, and whether it may save.
    pub(crate) fn start(on_exit: impl FnOnce(usize, bool) + Send + 'static) -> Option<Self> {
        let shared = Arc::new(Shared::default());
        let own = Arc::clone(&shared);
        let run = move || {
            own.clock.get_or_init(ThreadClock::current);
            while !own.is_dismissed.load(SeqCst) {
                match own.exiting_thread.load(SeqCst) {
                    0 => thread::park(),
                    id => {
                        on_exit(id, own.may_save.load(SeqCst));
                        break;
                    }
                }
            }
            own.is_done.store(true, SeqCst);
        };
        let thread = spawn("pipewarm-exit", run).ok()?.thread().clone();
        Some(Self {
            shared,
            thread,
            is_stuck: AtomicBool::new(false),
        })
    }

    /// Has the thread begin. Only the first call counts.
    pub(crate) fn wake(&self, may_save: bool) {
        if self.shared.exiting_thread.load(SeqCst) == 0 {
            self.shared.may_save.store(may_save, SeqCst);
            self.shared.exiting_thread.store(thread_id(), SeqCst);
            self.thread.unpark();
        }
    }

    /// Waits until the thread is done or stuck. Several threads may be exiting, and each waits.
    pub(crate) fn wait(&self) {
        let (mut stalled, mut cpu_time) = (0, None);
        while !self.shared.is_done.load(SeqCst) && !self.is_stuck.load(SeqCst) {
            thread::sleep(POLL);
            let clock = self.shared.clock.get();
            let before = std::mem::replace(&mut cpu_time, clock.and_then(ThreadClock::cpu_time));
            stalled = if cpu_time == before { stalled + 1 } else { 0 };
            let is_asleep = || clock.is_some_and(|clock| clock.state() == ThreadState::Sleeping);
            if stalled > MAX_POLLS_STALLED || (stalled > MAX_POLLS_ASLEEP && is_asleep()) {
                self.is_stuck.store(true, SeqCst);
            }
        }
    }

    /// Ends the thread, since its device has been closed.
    pub(crate) fn dismiss(&self) {
        self.shared.is_dismissed.store(true, SeqCst);
        self.thread.unpark();
    }
}
