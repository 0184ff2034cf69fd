//! The thread that makes optimised links, oldest first.

use std::collections::VecDeque;
use std::mem;
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;

use pipewarm_store::internal::sync::{Condvar, Mutex, Rank};
use pipewarm_store::internal::thread;

use super::combination::{Combination, LinkState};
use super::pipelines::Link;
use crate::priority;
use crate::vk::create::CacheSource;

/// Shader compilers recurse deeply, and are tested on main threads with this much.
const STACK_SIZE: usize = 8 << 20;

pub(super) struct Optimizer {
    queue: Arc<Queue>,
    thread: Option<JoinHandle<()>>,
}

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
    /// The combination is gone once the engine has released it.
    target: Weak<Combination>,
}

impl Optimizer {
    /// Returns `None` if no thread can be started.
    pub(super) fn start(source: &Arc<dyn CacheSource>) -> Option<Self> {
        let queue = Arc::new(Queue {
            state: Mutex::new(Rank::LinkerState, State::default()),
            work: Condvar::new(),
            idle: Condvar::new(),
        });
        let (jobs, source) = (Arc::clone(&queue), Arc::clone(source));
        let builder = thread::Builder::new("pipewarm-link").stack_size(STACK_SIZE);
        let run = move || {
            priority::lower();
            while let Some(job) = jobs.next() {
                job.run(&*source);
                jobs.finish_one();
            }
        };
        match builder.spawn(run) {
            Ok(thread) => Some(Self {
                queue,
                thread: Some(thread),
            }),
            Err(error) => {
                log::warn!("making whole pipelines: no thread to link on: {error}");
                None
            }
        }
    }

    pub(super) fn push(&self, link: Link, target: &Arc<Combination>) {
        let target = Arc::downgrade(target);
        let mut state = self.queue.state.lock();
        state.jobs.push_back(Job { link, target });
        state.unfinished += 1;
        let was_idle = state.unfinished == 1;
        drop(state);
        // A busy thread checks the queue by itself, which saves the caller a system call.
        if was_idle {
            self.queue.work.notify_one();
        }
    }

    pub(super) fn wait_idle(&self) {
        let state = self.queue.state.lock();
        drop(self.queue.idle.wait_while(state, |it| it.unfinished > 0));
    }
}

impl Drop for Optimizer {
    fn drop(&mut self) {
        let mut state = self.queue.state.lock();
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
    /// Waits for a job, and returns `None` when the thread must stop.
    fn next(&self) -> Option<Job> {
        let waiting = |state: &mut State| state.jobs.is_empty() && !state.stopping;
        let mut state = self.work.wait_while(self.state.lock(), waiting);
        state.jobs.pop_front()
    }

    fn finish_one(&self) {
        let mut state = self.state.lock();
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
        match (self.link.optimized(source), self.target.upgrade()) {
            (Ok(pipeline), Some(target)) => target.replace(Some(pipeline), LinkState::Optimized),
            // The engine never saw this pipeline, so it can be destroyed at once.
            (Ok(_), None) => {}
            (Err(result), _) => {
                log::warn!(
                    "keeping a fast-linked pipeline: its optimised link returned {result:?}"
                );
            }
        }
    }
}
