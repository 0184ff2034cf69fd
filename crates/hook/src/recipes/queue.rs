//! What is left to replay on one device, and the program's say in it.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::vec;

use super::library::Link;
use super::maker::Outcome;
use crate::shield::lock;

/// How far replay has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReplayProgress {
    /// The pipelines that this driver had not compiled. It is 0 for the moment that counting them takes.
    pub total: u64,
    /// Those that have been dealt with, the skipped and failed ones included.
    pub done: u64,
    /// Those that this device cannot make.
    pub skipped: u64,
    /// Those whose recipe is damaged, or on which the driver failed, now or by crashing before.
    pub failed: u64,
    /// Whether it has stopped for good. If `done` is below `total`, it was cancelled.
    pub finished: bool,
}

#[derive(Default)]
struct State {
    left: vec::IntoIter<Link>,
    progress: ReplayProgress,
    /// The threads that may yet call the driver.
    threads: usize,
    /// Those of them that wait out a pause.
    resting: usize,
    paused: bool,
    cancelled: bool,
}

#[derive(Default)]
pub(crate) struct Queue {
    state: Mutex<State>,
    changed: Condvar,
}

impl Queue {
    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut lock(&self.state));
        self.changed.notify_all();
    }

    fn wait_while(&self, condition: impl FnMut(&mut State) -> bool) -> MutexGuard<'_, State> {
        let waited = self.changed.wait_while(lock(&self.state), condition);
        waited.unwrap_or_else(PoisonError::into_inner)
    }

    /// Counts a thread in. It is not finished until each has left.
    pub(super) fn enter(&self) {
        lock(&self.state).threads += 1;
    }

    pub(super) fn leave(&self) {
        self.change(|state| state.threads -= 1);
    }

    pub(super) fn fill(&self, links: Vec<Link>) {
        let mut state = lock(&self.state);
        (state.progress.total, state.left) = (links.len() as u64, links.into_iter());
    }

    /// Blocks during a pause.
    pub(super) fn next(&self) -> Option<Link> {
        let must_rest =
            |state: &mut State| state.paused && !state.cancelled && state.left.len() > 0;
        let mut state = lock(&self.state);
        if must_rest(&mut state) {
            state.resting += 1;
            self.changed.notify_all();
            state = self
                .changed
                .wait_while(state, must_rest)
                .unwrap_or_else(PoisonError::into_inner);
            state.resting -= 1;
        }
        if state.cancelled {
            None
        } else {
            state.left.next()
        }
    }

    /// Gives whether that was the last.
    pub(super) fn count(&self, outcome: &Outcome) -> bool {
        let progress = &mut lock(&self.state).progress;
        progress.done += 1;
        progress.skipped += u64::from(matches!(outcome, Outcome::Skipped(_)));
        progress.failed += u64::from(matches!(outcome, Outcome::Failed(_)));
        progress.done == progress.total
    }

    pub(crate) fn progress(&self) -> ReplayProgress {
        let state = lock(&self.state);
        ReplayProgress {
            finished: state.threads == 0,
            ..state.progress
        }
    }

    pub(crate) fn pause(&self, paused: bool) {
        self.change(|state| state.paused = paused);
    }

    pub(crate) fn cancel(&self) {
        self.change(|state| state.cancelled = true);
    }

    pub(super) fn is_cancelled(&self) -> bool {
        lock(&self.state).cancelled
    }

    /// Blocks until it has finished, or a pause has brought it to rest.
    pub(crate) fn wait(&self) {
        let at_rest =
            |state: &State| state.paused && !state.cancelled && state.resting == state.threads;
        drop(self.wait_while(|state| state.threads > 0 && !at_rest(state)));
    }

    /// Cancels, and blocks until it has finished, or for `patience`.
    pub(super) fn stop(&self, patience: Duration) {
        self.cancel();
        drop(
            self.changed
                .wait_timeout_while(lock(&self.state), patience, |state| state.threads > 0),
        );
    }
}
