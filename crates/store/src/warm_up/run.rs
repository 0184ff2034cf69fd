//! Running a function over a list of keys, on a few threads.

use std::fmt::{self, Display};
use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread::{self, Scope};

use pipewarm_core::internal::guard::Site;

use crate::guard::Guard;
use crate::sync::{Condvar, Mutex, Rank};
use crate::sys::thread::Builder;

/// The stack size of a main thread. Shader compilers recurse deeply, and Rust's default is 2 MiB.
const STACK_BYTES: usize = 8 << 20;

/// How far a [`WarmUp`] has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The number of keys.
    pub total: usize,
    /// Keys that have been run, the failed ones included.
    pub done: usize,
    /// Keys whose function returned an error or panicked, and those that were skipped.
    pub failed: usize,
    /// Keys that were not run, because the process has died while running them.
    pub skipped: usize,
    /// Whether the threads have stopped. If `done` is below `total`, it was cancelled.
    pub finished: bool,
}

/// Pipelines being compiled ahead of their use. Dropping it cancels, and waits for the keys that
/// are running.
///
/// The engine's function creates each pipeline with its cache, so whatever was compiled before a
/// cancel is saved with everything else.
///
/// ```
/// # use pipewarm_store::WarmUp;
/// # fn create_pipeline(_: &[u8]) -> Result<(), String> { Ok(()) }
/// # let keys = vec![b"sky".to_vec(), b"water".to_vec()];
/// let warm_up = WarmUp::start(keys, 2, |key| create_pipeline(key));
/// println!("{} done", warm_up.progress().done);
/// assert_eq!(warm_up.wait().done, 2);
/// ```
#[must_use = "dropping a warm-up cancels it"]
pub struct WarmUp(Arc<Run>);

struct Run {
    keys: Vec<Vec<u8>>,
    guard: Guard,
    next: AtomicUsize,
    cancelled: AtomicBool,
    state: Mutex<State>,
    stopped: Condvar,
}

struct State {
    progress: Progress,
    threads: usize,
}

type Job<'a> = Box<dyn FnOnce() + Send + 'a>;

impl WarmUp {
    /// Calls `create` once for each key, in order, on at most `threads` threads; 0 means half of
    /// the machine's. A key that fails or panics is logged and counted, and the rest go on.
    ///
    /// A key that kills the process twice is skipped, under the crash guard of the cache that this
    /// thread opened last, or else that any thread did. After one death that key is run last.
    pub fn start<F, E>(keys: Vec<Vec<u8>>, threads: usize, create: F) -> Self
    where
        F: Fn(&[u8]) -> Result<(), E> + Send + Sync + 'static,
        E: Display,
    {
        Self::spawn(keys, threads, create, |builder, job| {
            builder.spawn(job).map(drop)
        })
    }

    /// As [`WarmUp::start`], for a function that borrows from outside a [`thread::scope`].
    pub fn start_scoped<'scope, F, E>(
        scope: &'scope Scope<'scope, '_>,
        keys: Vec<Vec<u8>>,
        threads: usize,
        create: F,
    ) -> Self
    where
        F: Fn(&[u8]) -> Result<(), E> + Send + Sync + 'scope,
        E: Display,
    {
        Self::spawn(keys, threads, create, |builder, job| {
            builder.spawn_scoped(scope, job).map(drop)
        })
    }

    fn spawn<'a, E: Display>(
        mut keys: Vec<Vec<u8>>,
        threads: usize,
        create: impl Fn(&[u8]) -> Result<(), E> + Send + Sync + 'a,
        spawn: impl Fn(Builder, Job<'a>) -> io::Result<()>,
    ) -> Self {
        let half = || thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).max(1));
        let threads = if threads == 0 { half() } else { threads }.min(keys.len());
        let guard = Guard::current().child("warm-up");
        if !guard.verdict().recent_suspects.is_empty() {
            keys.sort_by_cached_key(|key| guard.is_recent_suspect(key));
        }
        let progress = Progress::default();
        let run = Arc::new(Run {
            keys,
            guard,
            next: AtomicUsize::new(0),
            cancelled: AtomicBool::new(false),
            state: Mutex::new(Rank::WarmUpProgress, State { progress, threads }),
            stopped: Condvar::new(),
        });
        // The threads own the only references, so the function is gone by the time `wait` returns.
        for create in std::iter::repeat_n(Arc::new(create), threads) {
            let worker = Worker(Arc::clone(&run));
            let job = Box::new(move || {
                let (worker, create) = (worker, create);
                worker.0.work(&*create);
            });
            let builder = Builder::new("pipewarm-warm-up").stack_size(STACK_BYTES);
            if let Err(error) = spawn(builder, job) {
                log::warn!("a warm-up thread cannot start: {error}");
            }
        }
        Self(run)
    }

    /// The progress so far.
    pub fn progress(&self) -> Progress {
        let state = self.0.state.lock();
        Progress {
            total: self.0.keys.len(),
            finished: state.threads == 0,
            ..state.progress
        }
    }

    /// Starts no more keys, and returns at once.
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Ordering::Relaxed);
    }

    /// Blocks until the threads have stopped and the function has been dropped.
    pub fn wait(&self) -> Progress {
        let Run { state, stopped, .. } = &*self.0;
        drop(stopped.wait_while(state.lock(), |state| state.threads > 0));
        self.progress()
    }
}

impl Drop for WarmUp {
    fn drop(&mut self) {
        self.cancel();
        self.wait();
    }
}

impl fmt::Debug for WarmUp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("WarmUp").field(&self.progress()).finish()
    }
}

impl Run {
    fn work<E: Display>(&self, create: &impl Fn(&[u8]) -> Result<(), E>) {
        while !self.cancelled.load(Ordering::Relaxed) {
            let Some(key) = self.keys.get(self.next.fetch_add(1, Ordering::Relaxed)) else {
                return;
            };
            let skipped = self.guard.is_blocked(key);
            let attempt = AssertUnwindSafe(|| {
                let _span = self.guard.enter(Site::Compile, Some(key));
                create(key).map_err(|error| error.to_string())
            });
            let outcome = match skipped {
                true => Err("it is skipped, since earlier warm-ups have died".into()),
                false => panic::catch_unwind(attempt).unwrap_or_else(|_| Err("it panicked".into())),
            };
            if let Err(why) = &outcome {
                log::warn!("warm-up key \"{}\" failed: {why}", key.escape_ascii());
            }
            let progress = &mut self.state.lock().progress;
            progress.done += 1;
            progress.skipped += usize::from(skipped);
            progress.failed += usize::from(outcome.is_err());
        }
    }
}

/// Counts a thread as stopped however it ends, and also if it never starts.
struct Worker(Arc<Run>);

impl Drop for Worker {
    fn drop(&mut self) {
        self.0.state.lock().threads -= 1;
        self.0.stopped.notify_all();
    }
}
