//! One device's recording and replay, and their threads.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, Builder, JoinHandle};
use std::time::Duration;
use std::{io, mem};

use pipewarm_ash::Error;
use pipewarm_recipe::{Id, Program, Support};
use pipewarm_store::pack::Packs;

use super::asker::Asker;
use super::library::{Library, Link};
use super::maker::{Maker, Outcome};
use super::marks::Marks;
use super::queue::Queue;
use super::recorder::Recorder;
use super::recording::Recording;
use crate::compiler::Compiler;
use crate::context::Context;
use crate::shield::{lock, shield};

/// How long an exit waits for the pipelines that are compiling. The driver is torn down next.
const EXIT_PATIENCE: Duration = Duration::from_secs(5);

pub(crate) struct Setup {
    pub(crate) context: Arc<Context>,
    pub(crate) compiler: Arc<Compiler>,
    pub(crate) asker: Asker,
    pub(crate) program: Program,
    /// The driver may be called only inside the program's own calls.
    pub(crate) has_callbacks: bool,
}

pub(crate) struct Keeper {
    setup: Setup,
    program: Vec<u8>,
    marks: Marks,
    pub(crate) recording: Recording,
    /// Opened by our thread, so that `vkCreateDevice` does not wait for it.
    library: OnceLock<Arc<Library>>,
    pub(crate) queue: Queue,
    /// Replay has dealt with every recipe that the library had when it was opened.
    replayed_all: AtomicBool,
    /// Whether a recipe has come since then that is not compiled. It is held while saving.
    unsettled: Mutex<bool>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Keeper {
    /// # Safety
    ///
    /// All in `setup` is one device's, and [`Keeper::close`] is called before that is destroyed.
    pub(crate) unsafe fn start(setup: Setup) -> Arc<Self> {
        let (settings, program) = (&setup.context.settings, setup.program.encode());
        let is_saved = setup.compiler.shards.can_save();
        let (records, replays) = (
            settings.records && is_saved,
            settings.replays && is_saved && !setup.has_callbacks,
        );
        let keeper = Arc::new(Self {
            marks: Marks {
                compiler: Arc::clone(&setup.compiler),
                program: Id::of(&program),
            },
            recording: Recording::new(
                records,
                Arc::clone(&setup.context),
                Arc::clone(&setup.compiler),
            ),
            setup,
            program,
            library: OnceLock::new(),
            queue: Queue::default(),
            replayed_all: AtomicBool::new(false),
            unsettled: Mutex::new(false),
            threads: Mutex::default(),
        });
        keeper
            .queue
            .pause(keeper.setup.context.replay_paused.load(SeqCst));
        if records || replays {
            let replay = move |keeper: &Arc<Self>| _ = replays.then(|| keeper.start_replay());
            keeper.spawn("pipewarm-recipes", replay, move |keeper| {
                while records && keeper.recording.inbox.wait() {
                    let saved = keeper.flush_and_tidy();
                    saved.unwrap_or_else(|error| keeper.setup.context.warn(&error));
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
        let spawned = Builder::new().name(name.to_owned()).spawn(move || {
            shield(|| replay(&keeper));
            keeper.queue.leave();
            shield(|| then(&keeper));
        });
        match spawned {
            Ok(thread) => threads.push(thread),
            Err(error) => {
                log::warn!("{name} cannot start: {error}");
                self.queue.leave();
            }
        }
    }

    fn library(&self) -> &Arc<Library> {
        self.library.get_or_init(|| {
            let (context, settings) = (&self.setup.context, &self.setup.context.settings);
            let own = Library::of_app(&settings.options.clone().budget(settings.recipe_budget));
            let mut library = own
                .inspect_err(|error| context.warn(error))
                .unwrap_or_default();
            if let Some(Err(error)) = settings.shipped.as_ref().map(|path| library.add_file(path)) {
                context.warn(&error);
            }
            Arc::new(library)
        })
    }

    fn start_replay(self: &Arc<Self>) {
        let Some(links) = self.left_to_replay() else {
            return;
        };
        if links.is_empty() {
            return self.finish_replay();
        }
        let half = || thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2));
        let threads = Some(self.setup.context.settings.replay_threads).filter(|given| *given > 0);
        let (threads, support) = (
            threads.unwrap_or_else(half).min(links.len()),
            self.support(),
        );
        self.queue.fill(links);
        for support in std::iter::repeat_n(support, threads) {
            let work = |keeper: &Arc<Self>| {
                keeper
                    .replay(support)
                    .unwrap_or_else(|error| log::warn!("replay cannot start: {error}"));
            };
            self.spawn("pipewarm-replay", work, |_| {});
        }
    }

    /// Each pipeline once, in order of first use. No recipe is read. `None` if it was cancelled.
    fn left_to_replay(&self) -> Option<Vec<Link>> {
        let (library, mut left) = (self.library(), Vec::new());
        if self.marks.is_settled(&library.digest()) {
            return Some(left);
        }
        let mut seen = HashSet::new();
        for link in library.links() {
            if self.queue.is_cancelled() {
                return None;
            }
            if self.marks.of(link).is_none() && seen.insert(link.pipeline()) {
                left.push(link);
            }
        }
        Some(left)
    }

    fn support(&self) -> Arc<Support> {
        let Setup { asker, program, .. } = &self.setup;
        // SAFETY: the device is alive, as `start` was promised, and so is its instance.
        Arc::new(unsafe { asker.ask(|queries| Support::enabled(queries, program)) })
    }

    /// # Safety
    ///
    /// The device has no allocation callbacks, and outlives the maker.
    pub(crate) unsafe fn maker(&self, library: Arc<Library>) -> io::Result<Maker> {
        // SAFETY: the caller's promise.
        unsafe { Maker::new(self.marks.clone(), library, self.support()) }
    }

    fn replay(&self, support: Arc<Support>) -> io::Result<()> {
        // SAFETY: there is no replay with callbacks, and `close` waits for this thread.
        let mut maker =
            unsafe { Maker::new(self.marks.clone(), Arc::clone(self.library()), support) }?;
        while let Some(link) = self.queue.next() {
            let outcome = maker.make_guarded(link, &mut |_, compile| {
                compile();
                true
            });
            match &outcome {
                Outcome::Failed(why) => {
                    log::warn!("pipeline {} was not replayed: {why}", link.pipeline())
                }
                Outcome::Skipped(why) => {
                    log::debug!("pipeline {} was not replayed: it {why}", link.pipeline())
                }
                Outcome::Replayed | Outcome::Current => {}
            }
            if self.queue.count(&outcome) {
                self.finish_replay();
            }
        }
        Ok(())
    }

    fn finish_replay(&self) {
        self.replayed_all.store(true, SeqCst);
        self.settle(*lock(&self.unsettled));
    }

    /// Notes, if it is so, that the next launch has nothing to replay.
    fn settle(&self, unsettled: bool) {
        let library = self.library();
        let digest = library.digest();
        if !unsettled
            && self.replayed_all.load(SeqCst)
            && library.own().is_some_and(|own| !own.has_seen_others())
        {
            self.marks.settle(&digest);
        }
    }

    fn own_packs(&self) -> Option<&Packs> {
        self.recording.is_on.then(|| self.library().own())?
    }

    /// Saves what has been recorded. Save the shards afterwards, for the marks.
    pub(crate) fn flush(&self) -> Result<(), Error> {
        let Some(own) = self.own_packs() else {
            return Ok(());
        };
        let mut unsettled = lock(&self.unsettled);
        let recorder = Recorder {
            entries: own,
            marks: &self.marks,
            program: &self.program,
        };
        let recorded = recorder.record(self.recording.inbox.take());
        *unsettled |= !matches!(recorded, Ok(true));
        let saved = own.save();
        self.settle(*unsettled);
        recorded.and(saved).map(drop)
    }

    fn flush_and_tidy(&self) -> Result<(), Error> {
        let saved = self.flush();
        if let Some(own) = self.own_packs() {
            let unsettled = lock(&self.unsettled);
            own.tidy();
            self.settle(*unsettled);
        }
        saved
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
        self.flush_and_tidy()
    }
}
