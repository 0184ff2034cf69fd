//! The threads that record and replay for one device.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::thread::{self, Builder, JoinHandle};
use std::time::Duration;
use std::{io, iter, mem};

use pipewarm_ash::Error;
use pipewarm_recipe::{Program, Support};
use pipewarm_store::session::without_signals;
use pipewarm_store::session::{Given, Guard};

use super::asker::Asker;
use super::ledger::Ledger;
use super::library::Library;
use super::maker::{Maker, Outcome, suspect};
use super::queue::Queue;
use super::recording::Recording;
use crate::compiler::Compiler;
use crate::context::Context;
use crate::shield::{lock, shield};

/// How long an exit waits for the pipelines that are compiling. The driver is torn down next.
const EXIT_PATIENCE: Duration = Duration::from_secs(5);

pub(crate) struct Keeper {
    pub(crate) recording: Recording,
    pub(crate) queue: Queue,
    ledger: Ledger,
    context: Arc<Context>,
    asker: Asker,
    program: Program,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Keeper {
    /// With `has_callbacks`, the driver may be called only inside the program's own calls.
    ///
    /// # Safety
    ///
    /// The arguments are one device's, and [`Keeper::close`] is called before that is destroyed.
    pub(crate) unsafe fn start(
        context: &Arc<Context>,
        compiler: &Arc<Compiler>,
        asker: Asker,
        program: Program,
        has_callbacks: bool,
    ) -> Arc<Self> {
        let is_saved = compiler.shards.can_save();
        let records = context.settings.records && is_saved;
        let replays = context.settings.replays && is_saved && !has_callbacks;
        let keeper = Arc::new(Self {
            recording: Recording::new(records, Arc::clone(context), Arc::clone(compiler)),
            queue: Queue::default(),
            ledger: Ledger::new(Arc::clone(context), Arc::clone(compiler), &program),
            context: Arc::clone(context),
            asker,
            program,
            threads: Mutex::default(),
        });
        keeper.queue.pause(context.replay_paused.load(SeqCst));
        if records || replays {
            let replay = move |keeper: &Arc<Self>| _ = replays.then(|| keeper.start_replay());
            keeper.spawn("pipewarm-recipes", replay, move |keeper| {
                while records && keeper.recording.inbox.wait() {
                    keeper
                        .save(true)
                        .unwrap_or_else(|error| keeper.context.warn(&error));
                }
            });
        }
        keeper
    }

    /// Runs `replay` as one of the queue's threads, and `then` as no longer one.
    fn spawn(
        self: &Arc<Self>,
        name: &str,
        replay: impl FnOnce(&Arc<Self>) + Send + 'static,
        then: impl FnOnce(&Self) + Send + 'static,
    ) {
        self.queue.enter();
        let (keeper, mut threads) = (Arc::clone(self), lock(&self.threads));
        let run = move || {
            shield(|| replay(&keeper));
            keeper.queue.leave();
            shield(|| then(&keeper));
        };
        match without_signals(|| Builder::new().name(name.to_owned()).spawn(run)) {
            Ok(thread) => threads.push(thread),
            Err(error) => {
                self.queue.leave();
                shield(|| log::warn!("{name} cannot start: {error}"));
            }
        }
    }

    fn start_replay(self: &Arc<Self>) {
        let mut links = match self.ledger.left_to_replay(|| self.queue.is_cancelled()) {
            Some(links) if links.is_empty() => return self.ledger.finish_replay(),
            Some(links) => links,
            None => return,
        };
        let guard = self.ledger.guard.companion("replay");
        if guard.verdict().given != Given::Stored {
            return self
                .context
                .warn(&"nothing is replayed in this launch, since earlier ones died in replay");
        }
        // Last, so that if it is what killed the last launch, the others are done by then.
        links.sort_by_key(|link| guard.watches(suspect(&link.pipeline())));
        let threads = match self.context.settings.replay_threads {
            0 => thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2)),
            given => given,
        };
        let workers = iter::repeat_n((self.support(), guard), threads.min(links.len()));
        self.queue.fill(links);
        for (support, guard) in workers {
            let work = |keeper: &Arc<Self>| {
                keeper
                    .replay(support, guard)
                    .unwrap_or_else(|error| log::warn!("replay cannot start: {error}"));
            };
            self.spawn("pipewarm-replay", work, |_| {});
        }
    }

    fn support(&self) -> Arc<Support> {
        // SAFETY: the device is alive, as `start` was promised, and so is its instance.
        Arc::new(unsafe {
            self.asker
                .ask(|queries| Support::enabled(queries, &self.program))
        })
    }

    /// A maker with no guard, for a process that is expendable.
    ///
    /// # Safety
    ///
    /// The device has no allocation callbacks, and outlives the maker.
    pub(crate) unsafe fn maker(&self, library: Arc<Library>) -> io::Result<Maker> {
        // SAFETY: the caller's promise.
        unsafe {
            Maker::new(
                self.ledger.marks.clone(),
                library,
                self.support(),
                Guard::default(),
            )
        }
    }

    fn replay(&self, support: Arc<Support>, guard: Guard) -> io::Result<()> {
        let (marks, library) = (self.ledger.marks.clone(), Arc::clone(self.ledger.library()));
        // SAFETY: there is no replay with callbacks, and `close` waits for this thread.
        let mut maker = unsafe { Maker::new(marks, library, support, guard) }?;
        while let Some(link) = self.queue.next() {
            let (outcome, id) = (maker.make(link), link.pipeline());
            match &outcome {
                Outcome::Failed(why) => log::warn!("pipeline {id} was not replayed: {why}"),
                Outcome::Skipped(why) => log::debug!("pipeline {id} was not replayed: it {why}"),
                Outcome::Replayed | Outcome::Current => {}
            }
            if self.queue.count(&outcome) {
                self.ledger.finish_replay();
            }
        }
        Ok(())
    }

    fn save(&self, tidy: bool) -> Result<(), Error> {
        match self.recording.is_on {
            true => self.ledger.save(&self.recording.inbox, tidy),
            false => Ok(()),
        }
    }

    /// Saves what has been recorded. Save the shards afterwards, for the marks.
    pub(crate) fn flush(&self) -> Result<(), Error> {
        self.save(false)
    }

    /// The process is exiting.
    pub(crate) fn stop_replay(&self) {
        self.queue.stop(EXIT_PATIENCE);
    }

    /// Ends every thread, and saves.
    pub(crate) fn close(&self) -> Result<(), Error> {
        self.queue.cancel();
        self.recording.inbox.close();
        // The first thread starts the others.
        for _ in 0..2 {
            let threads = mem::take(&mut *lock(&self.threads));
            threads.into_iter().for_each(|thread| drop(thread.join()));
        }
        self.save(true)
    }
}
