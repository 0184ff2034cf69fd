//! How much of the processor another thread has been given, which tells a hung thread from one that
//! is starved or stopped. Only Linux says. Nothing here allocates, so an exit handler may use it.

use std::time::{Duration, Instant};

use super::thread::thread_id;

/// One check adds at most this to a [`HangTimer`], so that a stopped process or a sleeping machine
/// adds next to nothing.
const MAX_TICK: Duration = Duration::from_millis(200);

/// A handle on one thread of this process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ThreadClock {
    /// The thread's [`thread_id`].
    pub id: usize,
    #[cfg(any(target_os = "linux", target_os = "android"))]
    kernel: (libc::pid_t, libc::clockid_t),
}

/// What the kernel's scheduler has a thread doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ThreadState {
    /// It is running, or waiting for a core.
    Runnable,
    /// It waits for a lock or a timer.
    Sleeping,
    /// It waits for a disk or a device, or the system does not say.
    Other,
}

#[cfg(any(target_os = "linux", target_os = "android"))]
impl ThreadClock {
    /// The calling thread's.
    pub fn current() -> Self {
        let mut clock = -1;
        // SAFETY: the calling thread is alive, and `clock` is writable.
        let tid = unsafe {
            libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock);
            libc::syscall(libc::SYS_gettid) as libc::pid_t
        };
        Self {
            id: thread_id(),
            kernel: (tid, clock),
        }
    }

    /// The time that the thread has spent on a core.
    pub fn cpu_time(&self) -> Option<Duration> {
        // SAFETY: all zeros is a valid `timespec`, and the clock of a thread that has ended is an error.
        unsafe {
            let mut time: libc::timespec = std::mem::zeroed();
            let is_known = libc::clock_gettime(self.kernel.1, &mut time) == 0;
            is_known.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
        }
    }

    /// What the thread is doing at this moment.
    pub fn state(&self) -> ThreadState {
        use std::io::{Cursor, Read, Write};

        let read = || {
            let (mut path, mut stat) = (Cursor::new([0; 48]), [0; 64]);
            write!(path, "/proc/self/task/{}/stat", self.kernel.0).ok()?;
            let path = str::from_utf8(&path.get_ref()[..path.position() as usize]).ok()?;
            let len = std::fs::File::open(path).ok()?.read(&mut stat).ok()?;
            // The state follows the thread's name, which is in parentheses.
            stat.get(stat[..len].iter().rposition(|byte| *byte == b')')? + 2)
                .copied()
        };
        match read() {
            Some(b'R') => ThreadState::Runnable,
            Some(b'S') => ThreadState::Sleeping,
            _ => ThreadState::Other,
        }
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
#[allow(missing_docs, reason = "each is documented for Linux")]
impl ThreadClock {
    pub fn current() -> Self {
        Self { id: thread_id() }
    }

    pub fn cpu_time(&self) -> Option<Duration> {
        None
    }

    pub fn state(&self) -> ThreadState {
        ThreadState::Other
    }
}

/// Adds up the time that some threads were given to finish a call: on a core, or blocked.
#[derive(Default)]
pub struct HangTimer {
    given: Duration,
    /// The last check, and the threads' CPU time then.
    last: Option<(Instant, Duration)>,
}

impl HangTimer {
    /// Gives the total so far. Call it several times a second, with the same threads.
    pub fn check(&mut self, threads: &[ThreadClock]) -> Duration {
        let cpu_time: Duration = threads.iter().filter_map(ThreadClock::cpu_time).sum();
        if let Some((at, before)) = self.last.replace((Instant::now(), cpu_time)) {
            self.given += match threads.iter().any(|it| it.state() == ThreadState::Runnable) {
                true => cpu_time.saturating_sub(before).min(at.elapsed()),
                false => at.elapsed().min(MAX_TICK),
            };
        }
        self.given
    }
}
