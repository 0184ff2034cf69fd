//! Starts and stops replay. Its thread scans the recipes, starts workers and watches them, and never
//! calls the driver.

use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use pipewarm_recipe::ResolvedPipeline;
use pipewarm_store::internal::ReplayGuard;
use pipewarm_store::internal::thread::{Builder, HangTimer};

use crate::config::{Config, Controls};
use crate::progress::{NotReplayed, Outcome};
use crate::replayer::state::{ScanRequest, Shared, Worker};
use crate::replayer::{JobError, Replayer, suspect};
use crate::schedule::Item;
use crate::worker::{self, STACK_BYTES};

/// How often the workers are checked for a hang.
const TICK: Duration = Duration::from_millis(100);
/// How often the observer hears that the first compile is running, and for how many ticks at most.
const FIRST_COMPILE_TICK: Duration = Duration::from_micros(100);
const FIRST_COMPILE_TICKS: u32 = 5000;
/// A pipeline that has been given this long since the program began to leave has hung.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(5);
/// How often a full disk is looked for.
const SPACE_CHECK: Duration = Duration::from_secs(1);

impl Replayer {
    /// # Safety
    ///
    /// `config`'s status, query and `AppInfo` are those of one device. Unless its scope is an error,
    /// that device has no allocation callbacks, and is destroyed only after [`Replayer::stop`] has
    /// returned `true`.
    pub unsafe fn start(config: Config, controls: Controls) -> Arc<Self> {
        let replayer = Arc::new(Self::new(config, controls));
        if replayer.config.scope.is_ok() {
            let this = Arc::clone(&replayer);
            match Builder::new("pipewarm-schedule").spawn(move || this.supervise()) {
                Ok(thread) => replayer.shared.lock().supervisor = Some(thread),
                Err(error) => replayer.give_up(NotReplayed::Off, &error.to_string()),
            }
        }
        replayer
    }

    fn supervise(self: &Arc<Self>) {
        if panic::catch_unwind(AssertUnwindSafe(|| self.run_supervisor())).is_err() {
            self.cancel();
        }
    }

    fn run_supervisor(self: &Arc<Self>) {
        // Only a program has exit handlers to keep ahead of.
        let mut quick_ticks = if self.is_tool() {
            FIRST_COMPILE_TICKS
        } else {
            0
        };
        let (mut workers_checked, mut space_checked) = (Instant::now(), Instant::now());
        loop {
            self.scan_if_requested();
            self.clear_suspects();
            self.start_workers();
            if workers_checked.elapsed() >= TICK {
                self.check_workers(None);
                workers_checked = Instant::now();
            }
            if !self.is_tool()
                && self.is_active.load(SeqCst)
                && space_checked.elapsed() > SPACE_CHECK
            {
                let is_out_of_space = self.config.status.shards.is_out_of_space();
                self.update(|shared| shared.schedule.urgent_only = is_out_of_space);
                space_checked = Instant::now();
            }

            let mut shared = self.shared.lock();
            if shared.is_leaving {
                return;
            }
            let is_first_compile = !shared.has_compiled
                && shared.has_busy_worker()
                && quick_ticks < FIRST_COMPILE_TICKS;
            let has_workers = shared
                .workers
                .iter()
                .any(|worker| worker.thread.is_some() && !worker.is_abandoned);
            let tick = match (is_first_compile, has_workers) {
                (true, _) => FIRST_COMPILE_TICK,
                (false, true) => TICK,
                (false, false) => Duration::MAX,
            };
            let was_busy = shared.has_busy_worker();
            let is_idle = |shared: &mut Shared| {
                let has_begun = !shared.has_compiled && !was_busy && shared.has_busy_worker();
                !shared.is_leaving && !has_begun && !self.has_work_for_supervisor(shared)
            };
            (shared, _) = self
                .wake_supervisor
                .wait_timeout_while(shared, tick, is_idle);
            drop(shared);
            if is_first_compile {
                quick_ticks += 1;
                self.config.observer.first_compile_is_running();
            }
        }
    }

    fn has_work_for_supervisor(&self, shared: &mut Shared) -> bool {
        shared.stopped.is_none()
            && (shared.next_scan.is_some()
                || !shared.to_clear.is_empty()
                || self.lacks_worker(shared))
    }

    fn lacks_worker(&self, shared: &mut Shared) -> bool {
        shared.stopped.is_none()
            && shared.schedule.has_unfinished()
            && shared.worker_count() < self.wanted_workers(shared.controls.pace)
    }

    fn scan_if_requested(&self) {
        let mut shared = self.shared.lock();
        let (Ok(scope), None, Some(request)) =
            (&self.config.scope, shared.stopped, shared.next_scan.take())
        else {
            return;
        };
        shared.scans_begun += 1;
        shared.adopted.extend(request.compiled);
        let adopted = shared.adopted.clone();
        let is_first = adopted.is_empty();
        drop(shared);

        let (db, status) = (&self.config.db, &self.config.status);
        let mut scan = None;
        if self.is_tool() || !is_first || !status.is_complete(db) {
            if !is_first {
                status.set_incomplete();
            }
            if request.reset && status.reset() {
                let warning =
                    "a pipeline that was compiled ahead missed, so the others are replayed again";
                self.config.observer.warn(warning);
            }
            scan = self.scan(scope, &adopted);
        }
        if let Some(scan) = &scan {
            let has_work = scan.items.iter().any(Item::is_unfinished);
            let guard = (has_work || self.is_tool()).then(|| self.open_guard());
            for pipeline in scan.current() {
                // The program may have compiled a suspect in a launch that had no replay.
                if let Some(guard) = guard.filter(|guard| guard.has_suspects()) {
                    guard.clear(suspect(&pipeline.pipeline()));
                }
                if self.is_tool() {
                    self.config.observer.finished(
                        pipeline,
                        Some(&Outcome::Current),
                        Duration::ZERO,
                    );
                }
            }
        }
        self.update(|shared| {
            if let Some(scan) = scan {
                shared.install(scan);
            }
            shared.scans_ended += 1;
            self.note_if_complete(shared);
        });
    }

    fn open_guard(&self) -> &ReplayGuard {
        let shards = self.config.status.shards.guard();
        let guard = self.guard.get_or_init(|| ReplayGuard::beside(&shards));
        if !self.is_tool() && guard.is_backing_off() {
            self.give_up(
                NotReplayed::Crashed,
                "the last few launches ended during replay",
            );
        }
        guard
    }

    /// The driver has survived what the program compiled, so the guard need not keep its parts out
    /// of replay. Other pipelines may share them.
    fn clear_suspects(&self) {
        let compiled = mem::take(&mut self.shared.lock().to_clear);
        if compiled.is_empty() {
            return;
        }
        let (guard, mut was_blocked) = (self.open_guard(), false);
        for id in &compiled {
            let Ok(pipeline) = ResolvedPipeline::new(*id, &mut |id| self.config.db.recipe(id))
            else {
                continue;
            };
            for part in pipeline.recipes().iter().map(|recipe| recipe.id()) {
                was_blocked |= part != *id && guard.is_blocked(suspect(&part));
                guard.clear(suspect(&part));
            }
        }
        if was_blocked {
            self.update(|shared| {
                shared
                    .next_scan
                    .get_or_insert_with(ScanRequest::default)
                    .compiled
                    .extend(compiled)
            });
        }
    }

    fn start_workers(self: &Arc<Self>) {
        let mut shared = self.shared.lock();
        while self.lacks_worker(&mut shared) {
            let (this, number) = (Arc::clone(self), shared.workers.len());
            let builder = Builder::new("pipewarm-replay").stack_size(STACK_BYTES);
            // SAFETY: `start` was promised a device with no callbacks, which outlives `stop`. That
            // returns `true` only after joining this thread.
            match builder.spawn(move || unsafe { worker::run(&this, number) }) {
                Ok(thread) => shared.workers.push(Worker {
                    thread: Some(thread),
                    ..Worker::default()
                }),
                Err(error) => {
                    drop(shared);
                    return self.give_up(NotReplayed::Off, &error.to_string());
                }
            }
        }
    }

    /// Joins the workers that have ended, and abandons those that have hung, or whose thread is `dying`.
    fn check_workers(&self, dying: Option<usize>) {
        let mut shared = self.shared.lock();
        let timeout = if shared.is_leaving {
            LEAVE_TIMEOUT.min(self.config.timeout)
        } else {
            self.config.timeout
        };
        let (mut ended, mut hung) = (Vec::new(), Vec::new());
        for (number, worker) in shared
            .workers
            .iter_mut()
            .enumerate()
            .filter(|(_, it)| !it.is_abandoned)
        {
            if worker.has_ended {
                ended.extend(worker.thread.take());
            } else if worker.clocks.iter().any(|clock| Some(clock.id) == dying)
                || worker
                    .timer
                    .as_mut()
                    .is_some_and(|timer| timer.check(&worker.clocks) > timeout)
            {
                worker.is_abandoned = true;
                hung.push((number, worker.job));
            }
        }
        drop(shared);
        ended.into_iter().map(JoinHandle::join).for_each(drop);
        for (number, job) in hung {
            if let Some(guard) = self.guard() {
                guard.abandon_call();
            }
            self.update(|shared| {
                let clocks = mem::take(&mut shared.workers[number].clocks);
                shared.claims.retain(|_, claim| {
                    claim.worker.take_if(|clock| clocks.contains(clock));
                    claim.program_threads > 0 || claim.worker.is_some()
                });
            });
            if let Some(pipeline) = job.filter(|_| dying.is_none()) {
                self.record_failure(pipeline, JobError::Hung(timeout), timeout);
            }
        }
    }

    /// Whether the thread with this id is one of the workers'.
    pub fn has_thread(&self, id: usize) -> bool {
        let shared = self.shared.lock();
        shared
            .workers
            .iter()
            .filter(|worker| !worker.has_ended)
            .flat_map(|worker| &worker.clocks)
            .any(|clock| clock.id == id)
    }

    /// Ends replay, and waits until every worker has left the driver or has hung there. `dying` is
    /// the id of a thread that has called `exit`, and so will not return from where it is.
    ///
    /// Returns whether all of them left. If not, the device must never be destroyed.
    pub fn stop(&self, dying: Option<usize>) -> bool {
        let supervisor = self.update(|shared| {
            if !mem::replace(&mut shared.is_leaving, true) {
                for timer in shared
                    .workers
                    .iter_mut()
                    .filter_map(|worker| worker.timer.as_mut())
                {
                    *timer = HangTimer::default();
                }
            }
            shared.stopped.get_or_insert(NotReplayed::Off);
            shared.supervisor.take()
        });
        // The workers come first, since an exit gives up on a join that waits for the supervisor's scan.
        let have_all_left = self.await_workers(dying);
        // The supervisor may be joining a worker, whose thread-local state is the driver's.
        if let Some(thread) = supervisor {
            let _ = thread.join();
        }
        have_all_left
    }

    fn await_workers(&self, dying: Option<usize>) -> bool {
        loop {
            self.check_workers(dying);
            let shared = self.shared.lock();
            if shared
                .workers
                .iter()
                .all(|worker| worker.is_abandoned || worker.thread.is_none())
            {
                return shared
                    .workers
                    .iter()
                    .all(|worker| !worker.is_abandoned || worker.has_ended);
            }
            let is_unchanged = |shared: &mut Shared| {
                !shared
                    .workers
                    .iter()
                    .any(|it| it.has_ended && it.thread.is_some() && !it.is_abandoned)
            };
            drop(self.changed.wait_timeout_while(shared, TICK, is_unchanged));
        }
    }
}
