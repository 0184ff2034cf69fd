//! One device's account of the app's recipes: what there is, and what this driver has yet to compile.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock};

use pipewarm_ash::Error;
use pipewarm_recipe::{Id, Program};
use pipewarm_store::session::Guard;

use super::inbox::Inbox;
use super::library::{Library, Link};
use super::marks::Marks;
use super::recorder::Recorder;
use crate::compiler::Compiler;
use crate::context::Context;
use crate::shield::lock;

pub(super) struct Ledger {
    pub(super) marks: Marks,
    /// The shards'.
    pub(super) guard: Guard,
    context: Arc<Context>,
    program: Vec<u8>,
    /// Opened by our thread, so that `vkCreateDevice` does not wait for it.
    library: OnceLock<Arc<Library>>,
    /// Replay has dealt with every recipe that the library had when it was opened.
    replayed_all: AtomicBool,
    /// Whether a recipe has come since then that is not compiled. It is held while saving.
    unsettled: Mutex<bool>,
}

impl Ledger {
    pub(super) fn new(context: Arc<Context>, compiler: Arc<Compiler>, program: &Program) -> Self {
        let (guard, program) = (
            compiler.shards.if_open(|cache| cache.guard().clone()),
            program.encode(),
        );
        Self {
            marks: Marks {
                compiler,
                program: Id::of(&program),
            },
            guard: guard.unwrap_or_default(),
            context,
            program,
            library: OnceLock::new(),
            replayed_all: AtomicBool::new(false),
            unsettled: Mutex::new(false),
        }
    }

    pub(super) fn library(&self) -> &Arc<Library> {
        self.library.get_or_init(|| {
            let (context, settings) = (&self.context, &self.context.settings);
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

    /// Each pipeline once, in order of first use. No recipe is read. `None` if it was cancelled.
    pub(super) fn left_to_replay(&self, is_cancelled: impl Fn() -> bool) -> Option<Vec<Link>> {
        let (library, mut left, mut seen) = (self.library(), Vec::new(), HashSet::new());
        if self.marks.is_settled(&library.digest()) {
            return Some(left);
        }
        for link in library.links() {
            if is_cancelled() {
                return None;
            }
            if self.marks.of(link).is_none() && seen.insert(link.pipeline()) {
                left.push(link);
            }
        }
        Some(left)
    }

    /// Replay has dealt with all of those.
    pub(super) fn finish_replay(&self) {
        self.replayed_all.store(true, SeqCst);
        self.settle(&lock(&self.unsettled));
    }

    /// Notes, if it is so, that the next launch has nothing to replay.
    fn settle(&self, unsettled: &bool) {
        let library = self.library();
        let is_ours = library.own().is_some_and(|own| !own.has_seen_others());
        if !unsettled && is_ours && self.replayed_all.load(SeqCst) {
            self.marks.settle(&library.digest());
        }
    }

    /// Records what is in `inbox`, and saves it. Save the shards afterwards, for the marks.
    pub(super) fn save(&self, inbox: &Inbox, tidy: bool) -> Result<(), Error> {
        let mut unsettled = lock(&self.unsettled);
        let jobs = inbox.take();
        // A clear holds, and has taken shaders that new recipes would name.
        let Some(own) = self.library().own().filter(|_| !self.guard.was_cleared()) else {
            return Ok(());
        };
        let recorded = Recorder {
            entries: own,
            marks: &self.marks,
            program: &self.program,
        }
        .record(jobs);
        *unsettled |= !matches!(recorded, Ok(true));
        let saved = own.save();
        if tidy {
            own.tidy();
        }
        self.settle(&unsettled);
        recorded.and(saved).map(drop)
    }
}
