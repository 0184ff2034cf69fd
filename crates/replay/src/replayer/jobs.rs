//! What a worker takes from the schedule, and what it gives back.

use std::sync::LazyLock;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use blake3::Hash;
use pipewarm_recipe::Id;
use pipewarm_store::internal::ReplayGuard;
use pipewarm_store::internal::shards::CacheResult;
use pipewarm_store::internal::thread::{HangTimer, ThreadClock};

use super::Replayer;
use super::state::Shared;
use crate::db::{PipelineRef, Status, short};
use crate::progress::{NotReplayed, Outcome, Pace};
use crate::schedule::{Item, State};

#[derive(Clone, Copy)]
pub(crate) struct Job {
    pub(crate) pipeline: PipelineRef,
    pub(crate) age: u32,
    pub(crate) pace: Pace,
}

pub(crate) enum JobError {
    /// Another thread has this shard, or has finished the pipeline.
    Claimed(u64),
    /// A crash would leave no record.
    Unguarded,
    /// The guard keeps the recipe, a part of it, or its shard out of replay.
    Blocked,
    Unsupported(String),
    Damaged(String),
    /// The driver returned an error, which it may not do next time.
    Driver(String),
    Hung(Duration),
}

/// What the guard knows a recipe by. A `PipelineRef` holds that much of a pipeline's hash.
pub(crate) fn suspect(id: &Id) -> &[u8] {
    &id.0[..16]
}

impl Replayer {
    pub(crate) fn wanted_workers(&self, pace: Pace) -> usize {
        static CORES: LazyLock<usize> =
            LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
        let wanted = match (pace, self.config.threads) {
            (Pace::Loading, threads) => CORES.max(threads),
            (Pace::Background, 0) => CORES.div_ceil(2),
            (Pace::Background, threads) => threads,
        };
        // A worker reserves 16 MiB of stacks, and a 32-bit game may be short of address space already.
        let limit = match (self.is_tool(), usize::BITS) {
            (true, 32) => 16,
            (false, 32) => 4,
            (true, _) => usize::MAX,
            (false, _) => ReplayGuard::MAX_THREADS,
        };
        wanted.min(limit)
    }

    /// Lets the supervisor watch the worker's threads.
    pub(crate) fn worker_began(&self, worker: usize, clocks: Vec<ThreadClock>) {
        self.shared.lock().workers[worker].clocks = clocks;
    }

    /// A worker that ends before it is told to has failed to start, or has panicked.
    pub(crate) fn worker_ended(&self, worker: usize) {
        self.update(|shared| {
            let worker = &mut shared.workers[worker];
            (worker.has_ended, worker.job) = (true, None);
            if !std::mem::replace(&mut worker.is_retired, true) {
                shared.stopped.get_or_insert(NotReplayed::Failed);
            }
        });
    }

    /// Blocks until there is a job. `None` tells the worker to end.
    pub(crate) fn next_job(&self, worker: usize) -> Option<Job> {
        let mut job = None;
        let must_wait = |shared: &mut Shared| {
            let is_surplus = shared.workers[worker].is_abandoned
                || shared.worker_count() > self.wanted_workers(shared.controls.pace);
            if is_surplus || shared.stopped.is_some() || !shared.schedule.has_unfinished() {
                shared.workers[worker].is_retired = true;
                return false;
            }
            if let Some(index) = shared.next_index().filter(|_| !shared.controls.paused) {
                shared.schedule.items[index].state = State::Active;
                let entry = &shared.entries[index];
                job = Some(Job {
                    pipeline: entry.pipeline,
                    age: entry.age,
                    pace: shared.controls.pace,
                });
            }
            job.is_none()
        };
        let mut shared = self.shared.lock();
        shared.workers[worker].timer = None;
        let mut shared = self.changed.wait_while(shared, must_wait);
        shared.workers[worker].job = job.map(|job| job.pipeline);
        // A worker that is to end is timed too, since it destroys its objects first.
        shared.workers[worker].timer = Some(HangTimer::default());
        if !shared.has_compiled {
            self.wake_supervisor.notify_one();
        }
        job
    }

    /// Whether the guard keeps the recipe or the shard of this key out of replay.
    pub(crate) fn is_blocked(&self, key: &[u8]) -> bool {
        self.guard().is_some_and(|guard| guard.is_blocked(key))
    }

    /// Runs `call`, which enters the driver, so that a crash in it counts against `recipe` and `shard`.
    pub(crate) fn guarded<T>(
        &self,
        recipe: Option<Id>,
        shard: Option<&Hash>,
        call: impl FnOnce() -> T,
    ) -> Result<T, JobError> {
        let (recipe, shard) = (
            recipe.as_ref().map(suspect),
            shard.map(|key| &key.as_bytes()[..]),
        );
        if !self.is_tool() {
            let _spans = self
                .guard()
                .and_then(|guard| guard.enter(recipe, shard))
                .ok_or(JobError::Unguarded)?;
            return Ok(call());
        }
        let result = call();
        if let Some(guard) = self.guard.get() {
            recipe
                .into_iter()
                .chain(shard)
                .for_each(|key| guard.clear(key));
        }
        Ok(result)
    }

    /// Runs `compile` under the guard, with a claim on the shard of `key`. `thread` is the one that will be in the driver.
    pub(crate) fn with_claim(
        &self,
        job: Job,
        recipe: Id,
        key: &Hash,
        thread: ThreadClock,
        compile: impl FnOnce() -> CacheResult,
    ) -> Result<CacheResult, JobError> {
        let (shard, mut shared) = (short(key.as_bytes()), self.shared.lock());
        let index = shared.indices.get(&job.pipeline.short());
        let is_wanted = shared.stopped.is_none()
            && index.is_some_and(|index| shared.schedule.items[*index].is_unfinished());
        if !is_wanted || shared.claims.contains_key(&shard) {
            return Err(JobError::Claimed(shard));
        }
        shared.claims.entry(shard).or_default().worker = Some(thread);
        drop(shared);
        let result = self.guarded(Some(recipe), Some(key), compile);
        let mut shared = self.shared.lock();
        shared.release(shard, |claim| _ = claim.worker.take_if(|it| *it == thread));
        shared.has_compiled |= matches!(result, Ok(CacheResult::Miss));
        drop(shared);
        self.changed.notify_all();
        result
    }

    pub(crate) fn finish_job(
        &self,
        worker: usize,
        job: Job,
        result: Result<(Hash, CacheResult), JobError>,
        time: Duration,
    ) {
        let (pipeline, status) = (job.pipeline, &self.config.status);
        if self.shared.lock().workers[worker].is_abandoned {
            return;
        }
        match result {
            Ok((shard, result)) => {
                status.set(
                    pipeline.pipeline(),
                    Status::Compiled,
                    (result != CacheResult::Uncached).then_some(&shard),
                    job.age,
                );
                self.config
                    .observer
                    .finished(pipeline, Some(&Outcome::Replayed), time);
                self.compiled(pipeline.short(), result, time);
            }
            Err(error) => self.record_failure(pipeline, error, time),
        }
        self.update(|shared| shared.workers[worker].job = None);
    }

    /// Marks a pipeline as in its shard, whether a worker or the program created it.
    pub(crate) fn compiled(&self, pipeline: u64, result: CacheResult, time: Duration) {
        let mut shared = self.shared.lock();
        if result == CacheResult::Miss {
            shared.demand.compiled_in(time);
        }
        let Some(index) = shared.set_state(pipeline, State::Compiled) else {
            return;
        };
        if result != CacheResult::Uncached
            && let Some(namespace) = shared.probed(index, result == CacheResult::Hit)
        {
            self.config.status.inherit(namespace);
        }
        self.note_if_complete(&mut shared);
    }

    pub(crate) fn record_failure(&self, pipeline: PipelineRef, error: JobError, time: Duration) {
        let is_passing = matches!(error, JobError::Driver(_));
        let (outcome, status, reason) = match error {
            JobError::Claimed(shard) => return self.put_back(pipeline, Some(shard)),
            JobError::Unguarded => {
                self.give_up(
                    NotReplayed::CannotSave,
                    "a crash in it could not be recorded",
                );
                return self.put_back(pipeline, None);
            }
            JobError::Blocked => (
                Outcome::Failed("an earlier launch ended while it was compiling".into()),
                Status::Blocked,
                NotReplayed::Crashed,
            ),
            JobError::Unsupported(why) => (
                Outcome::Skipped(why),
                Status::Unsupported,
                NotReplayed::Unsupported,
            ),
            JobError::Damaged(why) | JobError::Driver(why) => {
                (Outcome::Failed(why), Status::Failed, NotReplayed::Failed)
            }
            JobError::Hung(timeout) => {
                (Outcome::Hung(timeout), Status::Blocked, NotReplayed::Failed)
            }
        };
        // The program may have compiled the pipeline meanwhile.
        if self
            .config
            .status
            .get(pipeline.pipeline())
            .is_none_or(|old| old != status && old != Status::Compiled)
        {
            self.config.status.set(pipeline.pipeline(), status, None, 0);
        }
        self.config
            .observer
            .finished(pipeline, Some(&outcome), time);
        self.update(|shared| {
            let state = if status == Status::Unsupported {
                State::Skipped
            } else {
                State::Failed
            };
            if let Some(index) = shared.set_state(pipeline.short(), state) {
                shared.entries[index].reason = Some(reason);
            }
            shared.has_passing_failure |= is_passing;
            self.note_if_complete(shared);
        });
    }

    fn put_back(&self, pipeline: PipelineRef, shard: Option<u64>) {
        self.config
            .observer
            .finished(pipeline, None, Duration::ZERO);
        let mut shared = self.shared.lock();
        if let Some(index) = shared.set_state(pipeline.short(), State::Pending) {
            shared.schedule.items[index].shard = shard;
        }
    }

    /// Lets the next launch skip its scan, if nothing is left for it.
    pub(crate) fn note_if_complete(&self, shared: &mut Shared) {
        let is_settled = !self.is_tool()
            && shared.stopped.is_none()
            && !shared.is_scanning()
            && !shared.has_passing_failure;
        if is_settled
            && !shared.schedule.has_unfinished()
            && !shared.schedule.items.iter().any(Item::is_unfinished)
        {
            self.config.status.has_replayed_all.store(true, SeqCst);
            self.config.status.update_complete(&self.config.db);
        }
    }
}
