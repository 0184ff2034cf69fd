//! What the program's calls leave for the writer's thread.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use blake3::Hash;
use pipewarm_store::internal::sync::{Condvar, Mutex, Rank};

use super::objects::Object;

/// Jobs are written once none has come for this long, and at the latest after [`MAX_DELAY`]. Both
/// are shorter than the autosave's, so that a kill never keeps a shard and loses its recipe.
const QUIET: Duration = Duration::from_millis(200);
const MAX_DELAY: Duration = Duration::from_secs(2);
/// They are written sooner once there are this many.
const MAX_JOBS: usize = 1024;

pub(crate) enum Job {
    /// The program has created a pipeline.
    Pipeline {
        pipeline: Arc<Object>,
        /// The key of the shard that had it already.
        hit: Option<Hash>,
        /// The labels that were in force.
        labels: Arc<[String]>,
    },
    /// The program has asked for a module's identifier.
    Code(Arc<Object>),
}

#[derive(Default)]
struct State {
    jobs: Vec<Job>,
    /// How many jobs have come since the last save, whether or not they are in the journal by now.
    unsaved: usize,
    closed: bool,
}

pub(super) struct RecordQueue {
    state: Mutex<State>,
    changed: Condvar,
}

impl RecordQueue {
    pub(super) fn new() -> Self {
        Self {
            state: Mutex::new(Rank::HookTable, State::default()),
            changed: Condvar::new(),
        }
    }

    pub(super) fn push(&self, job: Job) {
        let mut state = self.state.lock();
        state.jobs.push(job);
        state.unsaved += 1;
        if matches!(state.unsaved, 1 | MAX_JOBS) {
            self.changed.notify_one();
        }
    }

    /// Unless `will_save`, a save stays due.
    pub(super) fn take(&self, will_save: bool) -> Vec<Job> {
        let mut state = self.state.lock();
        if will_save {
            state.unsaved = 0;
        }
        mem::take(&mut state.jobs)
    }

    /// Blocks until work is due, and gives `false` once closed.
    pub(super) fn wait(&self) -> bool {
        let mut state = self.changed.wait_while(self.state.lock(), |state| {
            state.unsaved == 0 && !state.closed
        });
        let (started, mut seen) = (Instant::now(), 0);
        let has_room = |state: &mut State| state.unsaved < MAX_JOBS && !state.closed;
        while seen != state.unsaved && started.elapsed() < MAX_DELAY {
            seen = state.unsaved;
            (state, _) = self.changed.wait_timeout_while(state, QUIET, has_room);
        }
        !state.closed
    }

    pub(super) fn close(&self) {
        self.state.lock().closed = true;
        self.changed.notify_one();
    }
}
