//! What the program's calls leave for our thread, so that they never touch the recipes' packs.

use std::mem;
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::time::Duration;

use blake3::Hash;

use super::objects::Object;
use crate::shield::lock;

/// How long work gathers before it is done. It bounds what a kill can lose.
const PATIENCE: Duration = Duration::from_secs(2);
/// It is done sooner once the copies of shaders take this much.
const MOST_BYTES: usize = 4 << 20;

pub(super) enum Job {
    /// A module was created. Its code is stored only with a pipeline, but the copy can go if it is stored already.
    Module(Weak<Object>),
    /// A pipeline was created, and perhaps compiled into the shard of this key.
    Pipeline(Arc<Object>, Option<Hash>),
}

#[derive(Default)]
struct State {
    jobs: Vec<Job>,
    bytes: usize,
    closed: bool,
}

#[derive(Default)]
pub(super) struct Inbox {
    state: Mutex<State>,
    changed: Condvar,
}

impl Inbox {
    /// `bytes` is the size of the shaders that it holds.
    pub(super) fn push(&self, job: Job, bytes: usize) {
        let mut state = lock(&self.state);
        state.jobs.push(job);
        state.bytes += bytes;
        if state.jobs.len() == 1 || bytes > 0 && state.bytes > MOST_BYTES {
            self.changed.notify_one();
        }
    }

    pub(super) fn take(&self) -> Vec<Job> {
        let mut state = lock(&self.state);
        state.bytes = 0;
        mem::take(&mut state.jobs)
    }

    /// Blocks until work is due, and gives `false` once closed.
    pub(super) fn wait(&self) -> bool {
        let idle = |state: &mut State| state.jobs.is_empty() && !state.closed;
        let state = self.changed.wait_while(lock(&self.state), idle);
        let gathering = |state: &mut State| state.bytes <= MOST_BYTES && !state.closed;
        let state = state.unwrap_or_else(PoisonError::into_inner);
        let waited = self.changed.wait_timeout_while(state, PATIENCE, gathering);
        !waited.unwrap_or_else(PoisonError::into_inner).0.closed
    }

    pub(super) fn close(&self) {
        lock(&self.state).closed = true;
        self.changed.notify_one();
    }
}
