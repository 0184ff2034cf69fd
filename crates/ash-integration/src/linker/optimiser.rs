//! The thread that makes optimised links, oldest first.

use std::collections::VecDeque;
use std::mem;
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::thread::{self, JoinHandle};

use pipewarm_store::session::{lock, without_signals};

use super::combination::{Combination, LinkState};
use super::objects::Link;
use crate::create::CacheSource;
use crate::priority;

/// Shader compilers recurse deeply, and are tested on main threads with this much.
const STACK_SIZE: usize = 8 << 20;

pub(super) struct Optimiser {
    queue: Arc<Queue>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Queue {
    state: Mutex<State>,
    work: Condvar,
    idle: Condvar,
}

#[derive(Default)]
struct State {
    jobs: VecDeque<Job>,
    /// The jobs queued, and the one that is running.
    unfinished: usize,
    stopping: bool,
}

struct Job {
    link: Link,
    /// Gone once the engine has released it.
    target: Weak<Combination>,
}

impl Optimiser {
    /// `None` if the system has no thread to give.
    pub(super) fn start(source: Arc<dyn CacheSource>) -> Option<Self> {
        let queue = Arc::<Queue>::default();
        let theirs = Arc::clone(&queue);
        let builder = thread::Builder::new()
            .name("pipewarm-link".into())
            .stack_size(STACK_SIZE);
        let run = move || {
            priority::lower();
            while let Some(job) = theirs.next() {
                job.run(&*source);
                theirs.finish_one();
            }
        };
        let thread = without_signals(|| builder.spawn(run))
            .inspect_err(|error| {
                log::warn!("making whole pipelines: no thread to link on: {error}")
            })
            .ok()?;
        Some(Self {
            queue,
            thread: Some(thread),
        })
    }

    pub(super) fn push(&self, link: Link, target: &Arc<Combination>) {
        let target = Arc::downgrade(target);
        let mut state = lock(&self.queue.state);
        state.jobs.push_back(Job { link, target });
        state.unfinished += 1;
        let was_idle = state.unfinished == 1;
        drop(state);
        // A busy thread looks for itself, which spares the caller a system call.
        if was_idle {
            self.queue.work.notify_one();
        }
    }

    pub(super) fn wait_idle(&self) {
        let state = lock(&self.queue.state);
        drop(
            self.queue
                .idle
                .wait_while(state, |state| state.unfinished > 0),
        );
    }
}

impl Drop for Optimiser {
    fn drop(&mut self) {
        let mut state = lock(&self.queue.state);
        state.stopping = true;
        let abandoned = mem::take(&mut state.jobs);
        drop(state);
        self.queue.work.notify_one();
        drop(abandoned);
        if let Some(Err(_)) = self.thread.take().map(JoinHandle::join) {
            log::error!("the thread that optimises pipelines panicked");
        }
    }
}

impl Queue {
    /// Waits for a job. `None` when it is time to stop.
    fn next(&self) -> Option<Job> {
        let waiting = |state: &mut State| state.jobs.is_empty() && !state.stopping;
        let state = self.work.wait_while(lock(&self.state), waiting);
        state
            .unwrap_or_else(PoisonError::into_inner)
            .jobs
            .pop_front()
    }

    fn finish_one(&self) {
        let mut state = lock(&self.state);
        state.unfinished -= 1;
        let idle = state.unfinished == 0;
        drop(state);
        if idle {
            self.idle.notify_all();
        }
    }
}

impl Job {
    fn run(self, source: &dyn CacheSource) {
        if self.target.strong_count() == 0 {
            return;
        }
        match (self.link.optimised(source), self.target.upgrade()) {
            (Ok(pipeline), Some(target)) => target.replace(Some(pipeline), LinkState::Optimized),
            // Nobody has seen it, so it can go at once.
            (Ok(_), None) => {}
            (Err(result), _) => {
                log::warn!(
                    "keeping a fast-linked pipeline: its optimised link returned {result:?}"
                );
            }
        }
    }
}
