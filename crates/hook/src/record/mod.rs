//! Records each pipeline's create info as a recipe, with its labels and its place in the launch.
//!
//! The program's calls encode `objects` into the `buffer`, and leave each pipeline in the `queue`.
//! Our own thread takes them from there, and the `writer` saves them with the launch's `route`.

mod buffer;
pub(crate) mod launch;
mod objects;
mod queue;
mod route;
mod self_check;
mod writer;

use std::collections::HashSet;
use std::sync::Arc;
use std::thread::JoinHandle;

pub(crate) use buffer::RecipeBuffer;
pub(crate) use objects::{Encoded, Objects};
use pipewarm_ash::Error;
use pipewarm_recipe::{AppInfo, EncodeError};
use pipewarm_replay::internal::{Launch, LazyDb, ReplayStatus};
use pipewarm_store::internal::sync::{Mutex, Rank};
use pipewarm_store::internal::{Guard, has_journal, thread};
pub(crate) use queue::Job;
use queue::RecordQueue;
pub(crate) use self_check::SelfCheck;
use writer::{MAX_UNSAVED_BYTES, Occasion, Writer};

use crate::catch_panic::catch_panic;
use crate::context::Context;

pub(crate) struct Recorder {
    db: LazyDb,
    status: Arc<ReplayStatus>,
    /// The shards' guard, which knows whether the cache has been cleared.
    guard: Guard,
    queue: RecordQueue,
    writer: Mutex<Writer>,
    thread: Mutex<Option<JoinHandle<()>>>,
    /// Why pipelines have not been recorded. Each reason is logged once.
    errors: Mutex<HashSet<EncodeError>>,
    context: Arc<Context>,
}

impl Recorder {
    pub(crate) fn start(
        context: &Arc<Context>,
        db: LazyDb,
        status: Arc<ReplayStatus>,
        guard: Guard,
        app_info: &AppInfo,
        launch: Launch,
        self_check: Option<SelfCheck>,
    ) -> Arc<Self> {
        let recorder = Arc::new(Self {
            writer: Mutex::new(
                Rank::RecipeWriter,
                Writer::new(Arc::clone(&status), app_info, launch, self_check),
            ),
            db,
            status,
            guard,
            queue: RecordQueue::new(),
            thread: Mutex::new(Rank::HookTable, None),
            errors: Mutex::new(Rank::HookTable, HashSet::new()),
            context: Arc::clone(context),
        });
        let this = Arc::clone(&recorder);
        let run = move || {
            while this.queue.wait() {
                if let Some(Err(error)) = catch_panic(|| this.save(Occasion::Background)) {
                    this.context.warn(&error);
                }
            }
        };
        match thread::spawn("pipewarm-recipes", run) {
            Ok(thread) => *recorder.thread.lock() = Some(thread),
            Err(error) => log::warn!("recording cannot start: {error}"),
        }
        recorder
    }

    pub(crate) fn record(&self, job: Job) {
        self.queue.push(job);
    }

    /// Writes what has been recorded to the journal, if there is one, unless a save is overdue.
    pub(crate) fn journal(&self) {
        let has_room = || {
            self.db
                .own()
                .is_some_and(|it| it.pending_bytes() <= MAX_UNSAVED_BYTES)
        };
        if has_journal(&self.context.settings.options) && has_room() {
            // The next save meets the same failure, and reports it.
            let _ = self.save(Occasion::Journal);
        }
    }

    pub(crate) fn count_unrecorded(&self, why: EncodeError) {
        self.context.state(|state| {
            state.counts.unrecorded += 1;
            if let EncodeError::Structure(s_type) = why {
                state.counts.unrecorded_structure = Some(s_type);
            }
        });
        if self.errors.lock().insert(why) {
            self.context
                .warn(&format_args!("a pipeline was not recorded: {why}"));
        }
    }

    fn save(&self, occasion: Occasion) -> Result<(), Error> {
        let mut writer = self.writer.lock();
        let jobs = self.queue.take(occasion != Occasion::Journal);
        // A clear has taken shaders that new recipes would name.
        let Some(packs) = self.db.own().filter(|_| !self.guard.was_cleared()) else {
            return Ok(());
        };
        // A device that creates no pipeline is likely a probe, and says nothing of the game's GPU.
        if let Some(launch) = writer.launch.take_if(|_| !jobs.is_empty()) {
            launch::save(launch, &self.context.settings);
        }
        let recorded = writer.put(&self.db, packs, jobs, occasion);
        let incomplete = std::mem::take(&mut writer.incomplete);
        // An exit must not wait for a repack, nor a compile for the disk, so the rest runs without the writer's lock.
        drop(writer);
        for _ in 0..incomplete {
            self.count_unrecorded(EncodeError::Invalid(
                "a shader or another of its parts is no longer stored",
            ));
        }
        if occasion == Occasion::Journal {
            packs.write_journal();
            return recorded;
        }
        let saved = recorded.and(packs.save_without_repack().map(drop));
        if occasion != Occasion::Flush {
            packs.maintain();
        }
        self.status.update_complete(&self.db);
        saved
    }

    /// Saves what has been recorded. Save the shards afterwards, since they hold the statuses.
    pub(crate) fn flush(&self) -> Result<(), Error> {
        self.save(Occasion::Flush)
    }

    /// Ends the thread, and saves.
    pub(crate) fn close(&self) -> Result<(), Error> {
        self.queue.close();
        let thread = self.thread.lock().take();
        if let Some(thread) = thread {
            let _ = thread.join();
        }
        self.save(Occasion::Close)
    }
}
