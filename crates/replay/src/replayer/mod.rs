//! One device's replay, as the program's threads, the workers and the supervisor share it.
//!
//! | File | Job |
//! | --- | --- |
//! | `scan` | From the recipes and their statuses to a schedule |
//! | `jobs` | What a worker takes from the schedule, and what it gives back |
//! | `creation` | The program's own creations: their claims, their wait, and their cause |
//! | `state` | What all of those share, under one lock |

mod creation;
mod jobs;
mod scan;
pub(crate) mod state;

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

pub use creation::Creation;
pub(crate) use jobs::{Job, JobError, suspect};
use pipewarm_recipe::FeatureFilter;
use pipewarm_store::internal::ReplayGuard;
use pipewarm_store::internal::sync::{Condvar, Mutex, Rank};
use state::Shared;

use crate::config::{Config, Controls, Scope};
use crate::db::Label;
use crate::progress::{NotReplayed, ReplayProgress};

pub struct Replayer {
    pub(crate) config: Config,
    pub(crate) shared: Mutex<Shared>,
    /// Workers, the program's threads and `wait` wait on this for any change.
    pub(crate) changed: Condvar,
    /// The supervisor waits on this, so that the program's creations do not wake it.
    pub(crate) wake_supervisor: Condvar,
    /// Whether a scan or a pipeline is unfinished. Until then, a hit takes no lock of replay's.
    pub(crate) is_active: AtomicBool,
    /// Opened only in a launch that has something to replay.
    pub(crate) guard: OnceLock<ReplayGuard>,
    pub(crate) filter: OnceLock<FeatureFilter>,
}

impl Replayer {
    pub(crate) fn new(config: Config, controls: Controls) -> Self {
        let stopped = config.scope.as_ref().err().copied();
        Self {
            config,
            shared: Mutex::new(Rank::Replay, Shared::new(controls, stopped)),
            changed: Condvar::new(),
            wake_supervisor: Condvar::new(),
            is_active: AtomicBool::new(stopped.is_none()),
            guard: OnceLock::new(),
            filter: OnceLock::new(),
        }
    }

    /// Changes the state, and wakes every thread that waits.
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut Shared) -> T) -> T {
        let mut shared = self.shared.lock();
        let result = change(&mut shared);
        self.is_active.store(shared.is_active(), SeqCst);
        drop(shared);
        self.changed.notify_all();
        self.wake_supervisor.notify_one();
        result
    }

    /// Ends replay for this launch.
    pub(crate) fn give_up(&self, reason: NotReplayed, why: &str) {
        if self.update(|shared| shared.stopped.replace(reason).is_none()) {
            self.config
                .observer
                .warn(&format!("nothing is replayed in this launch: {why}"));
        }
    }

    /// The guard, unless this process is expendable.
    pub(crate) fn guard(&self) -> Option<&ReplayGuard> {
        self.guard.get().filter(|_| !self.is_tool())
    }

    pub(crate) fn is_tool(&self) -> bool {
        matches!(self.config.scope, Ok(Scope::Tool(_)))
    }

    /// `latest` is called under the lock, so that of two threads' changes the later one stays.
    pub fn set_controls(&self, latest: impl FnOnce() -> Controls) {
        self.update(|shared| {
            let controls = latest();
            if *shared.schedule.selection() != controls.selection {
                shared.schedule.select(controls.selection.clone());
            }
            shared.controls = controls;
        });
    }

    /// Starts no more pipelines, and returns at once.
    pub fn cancel(&self) {
        self.update(|shared| _ = shared.stopped.get_or_insert(NotReplayed::Off));
    }

    /// The progress of the pipelines that have all of `labels`.
    pub fn progress(&self, labels: &[Label]) -> ReplayProgress {
        self.shared.lock().progress(labels)
    }

    /// Blocks until those pipelines are finished or, during a pause, until nothing is compiling.
    pub fn wait(&self, labels: &[Label]) {
        let is_due = |shared: &mut Shared| {
            let is_held =
                shared.controls.paused && !shared.is_scanning() && !shared.has_busy_worker();
            is_held || shared.progress(labels).finished
        };
        drop(
            self.changed
                .wait_while(self.shared.lock(), |shared| !is_due(shared)),
        );
    }
}
