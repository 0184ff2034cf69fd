//! One of the program's own pipeline creations, as replay sees it.

use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use blake3::Hash;
use pipewarm_recipe::Id;
use pipewarm_store::internal::shards::CacheResult;
use pipewarm_store::internal::sync::MutexGuard;

use super::Replayer;
use super::state::{ScanRequest, Shared};
use crate::db::{Status, short};
use crate::progress::{Cause, NotReplayed};
use crate::schedule::State;

/// The program waits no longer than this for a worker, however well that is doing.
const MAX_WAIT: Duration = Duration::from_secs(1);
/// The same, where the system does not say whether the worker is running.
const MAX_BLIND_WAIT: Duration = Duration::from_millis(20);
/// The program stops waiting once the worker has been off its core for this long, and for a third
/// of the wait. A thread at low priority hardly runs on a busy machine.
const MAX_STARVATION: Duration = Duration::from_millis(2);
const POLL: Duration = Duration::from_millis(1);
/// The most scans in one launch.
const MAX_SCANS: u32 = 5;

/// It holds the shard's claim, so that no worker compiles the same pipeline, until it is dropped.
pub struct Creation<'a> {
    replayer: &'a Replayer,
    /// The recipe's hash, unless the pipeline can have no recipe.
    pipeline: Option<Id>,
    shard: Hash,
    started: Instant,
    has_claim: bool,
    /// Whether the schedule has the pipeline.
    is_scheduled: bool,
    /// Whether it took the pipeline out of the schedule, and must put it back if it fails.
    was_pending: bool,
    /// Whether the schedule had yet to compile the pipeline, and whether a worker still was at it.
    was_unfinished: bool,
    has_overtaken: bool,
    has_waited: bool,
}

impl Replayer {
    /// Tells the schedule where the program is. With `may_wait`, it waits a bounded time for a worker
    /// that is compiling into the same shard.
    pub fn begin_creation(
        &self,
        pipeline: Option<Id>,
        shard: Hash,
        may_wait: bool,
    ) -> Creation<'_> {
        let mut creation = Creation {
            replayer: self,
            pipeline,
            shard,
            started: Instant::now(),
            has_claim: self.is_active.load(SeqCst),
            is_scheduled: false,
            was_pending: false,
            was_unfinished: false,
            has_overtaken: false,
            has_waited: false,
        };
        if !creation.has_claim {
            return creation;
        }
        let (shard, mut shared) = (short(shard.as_bytes()), self.shared.lock());
        shared.claims.entry(shard).or_default().program_threads += 1;
        if let Some(index) = pipeline.and_then(|id| shared.requested(short(&id.0))) {
            // Only pipelines that replay knows make a burst, since only those take the program's share.
            let gap = shared.idle_since.map(|at| {
                if shared.creations == 0 {
                    at.elapsed()
                } else {
                    Duration::ZERO
                }
            });
            if let Some(gap) = gap {
                shared.demand.requested_after(gap);
            }
            (shared.creations, creation.is_scheduled) = (shared.creations + 1, true);
            let item = &mut shared.schedule.items[index];
            (creation.was_unfinished, creation.was_pending) =
                (item.is_unfinished(), item.state == State::Pending);
            if creation.was_pending {
                item.state = State::Active;
            }
        }
        if shared.workers.iter().any(|worker| worker.timer.is_none()) {
            self.changed.notify_all();
        }
        if creation.was_unfinished {
            if may_wait {
                creation.has_waited = shared.worker_of(shard).is_some();
                shared = self.wait_for_worker(shared, shard);
                creation.started = Instant::now();
            }
            creation.has_overtaken = shared.worker_of(shard).is_some();
        }
        drop(shared);
        creation
    }

    fn wait_for_worker<'a>(
        &self,
        mut shared: MutexGuard<'a, Shared>,
        shard: u64,
    ) -> MutexGuard<'a, Shared> {
        let Some(worker) = shared.worker_of(shard) else {
            return shared;
        };
        let (started, cpu_time) = (Instant::now(), worker.cpu_time());
        loop {
            let is_compiling;
            (shared, is_compiling) = self
                .changed
                .wait_timeout_while(shared, POLL, |shared| shared.worker_of(shard).is_some());
            let waited = started.elapsed();
            let is_worth_it = match worker.cpu_time().zip(cpu_time) {
                Some((now, before)) => {
                    let starved = waited.saturating_sub(now.saturating_sub(before));
                    waited < MAX_WAIT && starved < MAX_STARVATION.max(waited / 3)
                }
                None => waited < MAX_BLIND_WAIT,
            };
            if !is_compiling || !is_worth_it {
                return shared;
            }
        }
    }
}

impl Creation<'_> {
    /// Whether the program had to wait for a worker.
    pub fn has_waited(&self) -> bool {
        self.has_waited
    }

    /// Whether the shard is known to hold this very pipeline.
    pub fn is_compiled(&self) -> bool {
        self.pipeline
            .is_some_and(|id| self.replayer.config.status.get(id) == Some(Status::Compiled))
    }

    /// The program has created the pipeline with a seeded cache of its own.
    pub fn used_own_cache(mut self) {
        let (Some(id), status) = (self.pipeline, &self.replayer.config.status) else {
            return;
        };
        if !matches!(status.get(id), Some(Status::InOwnCache | Status::Compiled)) {
            status.set(id, Status::InOwnCache, None, 0);
        }
        self.mark_compiled(id, CacheResult::Uncached);
    }

    /// The program has created the pipeline with its shard. Unless that was a hit, this gives the cause.
    pub fn used_shard(mut self, result: CacheResult) -> Option<Cause> {
        let Some(id) = self.pipeline else {
            return match result {
                CacheResult::Hit => None,
                CacheResult::Miss => Some(Cause::NeverRecorded),
                CacheResult::Uncached => Some(Cause::NotCacheable),
            };
        };
        let status = &self.replayer.config.status;
        let (cause, is_new) = match result {
            CacheResult::Hit => (None, self.was_unfinished),
            CacheResult::Miss => (Some(self.cause_of_miss(id)), true),
            CacheResult::Uncached => (Some(Cause::NotCacheable), !self.is_compiled()),
        };
        if is_new {
            status.set(
                id,
                Status::Compiled,
                (result != CacheResult::Uncached).then_some(&self.shard),
                0,
            );
        }
        if is_new || self.was_unfinished {
            self.mark_compiled(id, result);
        }
        cause
    }

    fn mark_compiled(&mut self, id: Id, result: CacheResult) {
        self.was_pending = false;
        self.replayer
            .compiled(short(&id.0), result, self.started.elapsed());
    }

    /// Also starts whatever will spare the program the next such compile.
    fn cause_of_miss(&self, id: Id) -> Cause {
        let replayer = self.replayer;
        let (status, is_recorded) = (
            replayer.config.status.get(id),
            replayer.config.db.contains(id),
        );
        let guard = replayer.guard().filter(|guard| guard.has_suspects());
        if let Some(guard) = guard {
            guard.clear(self.shard.as_bytes());
        }
        replayer.update(|shared| {
            let pipeline = short(&id.0);
            // Two of the program's threads may have compiled it side by side.
            if let Some(cause) = shared.causes.get(&pipeline) {
                return *cause;
            }
            let item = shared
                .indices
                .get(&pipeline)
                .map(|index| &shared.schedule.items[*index]);
            let is_left_out = item.is_some_and(|item| !shared.schedule.selection().admits(item));
            let (state, mut must_scan) = (item.map(|item| item.state), false);
            let cause = match status {
                _ if self.has_overtaken => Cause::TooLate,
                Some(Status::Compiled) => {
                    // Replaying again cannot help what was replayed in this very process.
                    must_scan =
                        !self.was_unfinished && state != Some(State::Compiled) && !shared.has_reset;
                    shared.has_reset |= must_scan;
                    Cause::Missed
                }
                _ if !is_recorded => Cause::NeverRecorded,
                Some(Status::Fatal | Status::Blocked) => Cause::NotReplayed(NotReplayed::Crashed),
                Some(Status::Unsupported) => Cause::NotReplayed(NotReplayed::Unsupported),
                Some(Status::Failed) => Cause::NotReplayed(NotReplayed::Failed),
                _ => match shared.stopped {
                    Some(reason) => Cause::NotReplayed(reason),
                    None if shared.controls.paused || status.is_some() => {
                        Cause::NotReplayed(NotReplayed::Off)
                    }
                    None if is_left_out => Cause::NotReplayed(NotReplayed::LeftOut),
                    None => {
                        // Its recipe is another program's, or its shard has been lost.
                        must_scan = state.is_none_or(|state| state == State::Current);
                        Cause::TooLate
                    }
                },
            };
            if shared.stopped.is_none() {
                if must_scan && (cause == Cause::Missed || shared.scans_begun < MAX_SCANS) {
                    let scan = shared.next_scan.get_or_insert_with(ScanRequest::default);
                    scan.compiled.push(id);
                    scan.reset |= cause == Cause::Missed;
                }
                if is_recorded && (guard.is_some() || status == Some(Status::Blocked)) {
                    shared.to_clear.push(id);
                }
            }
            shared.causes.insert(pipeline, cause);
            cause
        })
    }
}

impl Drop for Creation<'_> {
    fn drop(&mut self) {
        if !self.has_claim {
            return;
        }
        let mut shared = self.replayer.shared.lock();
        shared.release(short(self.shard.as_bytes()), |claim| {
            claim.program_threads -= 1
        });
        if self.is_scheduled {
            (shared.creations, shared.idle_since) = (shared.creations - 1, Some(Instant::now()));
        }
        if let Some(id) = self.pipeline.filter(|_| self.was_pending) {
            shared.set_state(short(&id.0), State::Pending);
        }
        self.replayer.is_active.store(shared.is_active(), SeqCst);
        drop(shared);
        self.replayer.changed.notify_all();
    }
}
