//! What the program's threads, the workers and the supervisor share.

use std::collections::{HashMap, VecDeque};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use pipewarm_recipe::Id;
use pipewarm_store::internal::pack::Key;
use pipewarm_store::internal::thread::{HangTimer, ThreadClock};

use crate::config::Controls;
use crate::db::{Label, PipelineRef};
use crate::progress::{Cause, NotReplayed, ReplayProgress};
use crate::schedule::{Demand, Item, Schedule, State};

/// This many hits in a row show that another namespace's statuses hold here too.
const PROBES: u32 = 4;
/// The program's latest requests, from which a new schedule finds its place.
const MAX_RECENT: usize = 32;

/// What the schedule need not know of a pipeline.
pub(crate) struct Entry {
    pub(crate) pipeline: PipelineRef,
    /// How long ago a launch last used it. Its shard is evicted as if it was that many days old.
    pub(crate) age: u32,
    /// Whether it is compiled in the namespace that is being probed.
    pub(crate) is_inherited: bool,
    /// Why it is skipped or has failed.
    pub(crate) reason: Option<NotReplayed>,
}

/// What a scan found, for a new schedule.
#[derive(Default)]
pub(crate) struct Scan {
    pub(crate) items: Vec<Item>,
    pub(crate) entries: Vec<Entry>,
    pub(crate) indices: HashMap<u64, usize>,
    pub(crate) routes: Vec<Vec<u32>>,
    pub(crate) inherited_from: Option<Key>,
    pub(crate) is_out_of_space: bool,
}

impl Scan {
    /// The pipelines that need no replay.
    pub(crate) fn current(&self) -> impl Iterator<Item = PipelineRef> {
        let all = self.entries.iter().zip(&self.items);
        all.filter(|(_, item)| item.state == State::Current)
            .map(|(entry, _)| entry.pipeline)
    }
}

/// Who is compiling into one shard. A worker takes only a shard that has no claim.
#[derive(Default)]
pub(crate) struct Claim {
    pub(crate) program_threads: usize,
    /// The thread that compiles for a worker.
    pub(crate) worker: Option<ThreadClock>,
}

#[derive(Default)]
pub(crate) struct Worker {
    pub(crate) thread: Option<JoinHandle<()>>,
    /// The worker's own thread, and its thread at low priority.
    pub(crate) clocks: Vec<ThreadClock>,
    /// It runs from taking a job until the next wait for one.
    pub(crate) timer: Option<HangTimer>,
    pub(crate) job: Option<PipelineRef>,
    /// It has been told to end.
    pub(crate) is_retired: bool,
    pub(crate) has_ended: bool,
    /// It has hung or crashed in the driver, and nothing waits for it any more.
    pub(crate) is_abandoned: bool,
}

/// Why the recipes must be scanned, beyond the start of a launch.
#[derive(Clone, Default)]
pub(crate) struct ScanRequest {
    /// Pipelines that the program has compiled. Their programs' recipes belong to it too.
    pub(crate) compiled: Vec<Id>,
    /// Whether every status is void, since one was wrong.
    pub(crate) reset: bool,
}

#[derive(Default)]
pub(crate) struct Shared {
    pub(crate) schedule: Schedule,
    /// In the order of the schedule's items.
    pub(crate) entries: Vec<Entry>,
    /// Each pipeline's index, by the start of its hash.
    pub(crate) indices: HashMap<u64, usize>,
    pub(crate) controls: Controls,
    /// Why no more pipelines are started.
    pub(crate) stopped: Option<NotReplayed>,
    pub(crate) claims: HashMap<u64, Claim>,

    pub(crate) supervisor: Option<JoinHandle<()>>,
    pub(crate) workers: Vec<Worker>,
    /// The device or the process is going away.
    pub(crate) is_leaving: bool,
    pub(crate) has_compiled: bool,
    /// A pipeline failed in a way that the next launch may not, as for lack of memory.
    pub(crate) has_passing_failure: bool,

    pub(crate) next_scan: Option<ScanRequest>,
    /// All that scan requests have named so far.
    pub(crate) adopted: Vec<Id>,
    pub(crate) scans_begun: u32,
    pub(crate) scans_ended: u32,
    pub(crate) has_reset: bool,
    /// The namespace that is being probed, and the hits so far.
    probe: Option<(Key, u32)>,
    /// Pipelines that the program has compiled, for the supervisor to clear with the guard.
    pub(crate) to_clear: Vec<Id>,

    pub(crate) demand: Demand,
    recent: VecDeque<u64>,
    /// The program's creations of scheduled pipelines that are under way, and when the last one ended.
    pub(crate) creations: usize,
    pub(crate) idle_since: Option<Instant>,
    /// The cause of each pipeline that the program has compiled in this launch.
    pub(crate) causes: HashMap<u64, Cause>,
}

impl Shared {
    pub(crate) fn new(controls: Controls, stopped: Option<NotReplayed>) -> Self {
        Self {
            controls,
            stopped,
            next_scan: Some(ScanRequest::default()),
            ..Self::default()
        }
    }

    pub(crate) fn is_scanning(&self) -> bool {
        self.stopped.is_none() && (self.next_scan.is_some() || self.scans_begun > self.scans_ended)
    }

    pub(crate) fn has_busy_worker(&self) -> bool {
        self.workers
            .iter()
            .any(|worker| worker.job.is_some() && !worker.is_abandoned)
    }

    pub(crate) fn is_active(&mut self) -> bool {
        self.is_scanning()
            || self.has_busy_worker()
            || (self.stopped.is_none() && self.schedule.has_unfinished())
    }

    /// The workers that take jobs.
    pub(crate) fn worker_count(&self) -> usize {
        self.workers
            .iter()
            .filter(|it| !it.is_retired && !it.is_abandoned)
            .count()
    }

    pub(crate) fn next_index(&mut self) -> Option<usize> {
        let idle = self
            .idle_since
            .filter(|_| self.creations == 0)
            .map_or(Duration::ZERO, |at| at.elapsed());
        let in_burst = self.demand.is_burst(idle, self.worker_count());
        self.schedule
            .next(in_burst, |shard| self.claims.contains_key(&shard))
    }

    pub(crate) fn progress(&mut self, labels: &[Label]) -> ReplayProgress {
        let mut progress = ReplayProgress::default();
        for item in &self.schedule.items {
            if item.state != State::Current
                && item.has_all(labels)
                && self.schedule.selection().admits(item)
            {
                progress.total += 1;
                progress.done += u64::from(!item.is_unfinished());
                progress.skipped += u64::from(item.state == State::Skipped);
                progress.failed += u64::from(item.state == State::Failed);
            }
        }
        let has_run_dry =
            self.stopped.is_some() || (self.schedule.urgent_only && self.next_index().is_none());
        let is_done = progress.done == progress.total || (has_run_dry && !self.has_busy_worker());
        progress.finished = is_done && !self.is_scanning();
        progress
    }

    /// The program has asked for this pipeline. Gives its index, if the schedule has it.
    pub(crate) fn requested(&mut self, pipeline: u64) -> Option<usize> {
        if self.recent.len() == MAX_RECENT {
            self.recent.pop_front();
        }
        self.recent.push_back(pipeline);
        let index = *self.indices.get(&pipeline)?;
        self.schedule.requested(index);
        Some(index)
    }

    /// The thread that is compiling into this shard for a worker.
    pub(crate) fn worker_of(&self, shard: u64) -> Option<ThreadClock> {
        self.claims.get(&shard)?.worker
    }

    /// Ends a claim's part.
    pub(crate) fn release(&mut self, shard: u64, end: impl FnOnce(&mut Claim)) {
        if let Some(claim) = self.claims.get_mut(&shard) {
            end(claim);
            if claim.program_threads == 0 && claim.worker.is_none() {
                self.claims.remove(&shard);
            }
        }
    }

    /// Moves a pipeline on, unless another thread has finished it. Gives its index if it did.
    pub(crate) fn set_state(&mut self, pipeline: u64, state: State) -> Option<usize> {
        let index = *self.indices.get(&pipeline)?;
        let item = &mut self.schedule.items[index];
        if !item.is_unfinished() {
            return None;
        }
        item.state = state;
        Some(index)
    }

    /// A pipeline has hit or missed in its shard. If that was the last probe, all that the probed
    /// namespace has compiled is done, and this gives that namespace.
    pub(crate) fn probed(&mut self, index: usize, is_hit: bool) -> Option<Key> {
        let (namespace, hits) = self.probe.take_if(|_| self.entries[index].is_inherited)?;
        if !is_hit {
            return None;
        }
        if hits + 1 < PROBES {
            self.probe = Some((namespace, hits + 1));
            return None;
        }
        for (item, entry) in self.schedule.items.iter_mut().zip(&self.entries) {
            if entry.is_inherited && item.state == State::Pending {
                item.state = State::Current;
            }
        }
        Some(namespace)
    }

    /// Takes a new scan's schedule, and keeps what has happened in this launch.
    pub(crate) fn install(&mut self, mut scan: Scan) {
        for (item, entry) in scan.items.iter_mut().zip(&mut scan.entries) {
            let Some(&old) = self.indices.get(&entry.pipeline.short()) else {
                continue;
            };
            let (before, reason) = (self.schedule.items[old].state, self.entries[old].reason);
            match (before, item.state) {
                (State::Current, _) => {}
                (_, State::Current) => item.state = State::Compiled,
                // The guard may have cleared it since.
                (State::Failed, _) if reason == Some(NotReplayed::Crashed) => {}
                (State::Active | State::Skipped | State::Failed, _) => {
                    (item.state, entry.reason) = (before, reason)
                }
                (State::Pending | State::Compiled, _) => {}
            }
        }
        self.schedule = Schedule::new(scan.items, scan.routes, self.controls.selection.clone());
        self.schedule.urgent_only = scan.is_out_of_space;
        (self.entries, self.indices) = (scan.entries, scan.indices);
        self.probe = scan.inherited_from.map(|namespace| (namespace, 0));
        for pipeline in std::mem::take(&mut self.recent) {
            self.requested(pipeline);
        }
    }
}
