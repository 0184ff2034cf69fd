//! What one hook, or the layer, shares among its instances and devices. It outlives them.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use pipewarm_ash::Report;
use pipewarm_replay::internal::{Controls, LazyDb, RecipeDb};
use pipewarm_store::internal::sync::{Mutex, Rank};

use crate::counts::Counts;
use crate::settings::Settings;

use crate::trace::{EventKind, Trace};

/// Every context's state, under one lock that a fork can hold.
pub(crate) static STATES: Mutex<Vec<ContextState>> = Mutex::new(Rank::HookTable, Vec::new());

#[derive(Default)]
pub(crate) struct ContextState {
    pub(crate) counts: Counts,
    /// The latest device's report.
    pub(crate) report: Option<Report>,
    /// What every device's replay is told, later ones included.
    pub(crate) controls: Controls,
    /// The labels that pipelines are recorded with.
    pub(crate) labels: Arc<[String]>,
}

pub(crate) struct Context {
    pub(crate) settings: Settings,
    /// The trace, if this process is under `pipewarm run`.
    pub(crate) trace: Option<Trace>,
    /// The index in [`STATES`].
    index: usize,
}

impl Context {
    pub(crate) fn new(settings: Settings) -> Self {
        let trace = Trace::from_environment();
        let mut states = STATES.lock();
        states.push(ContextState::default());
        Self {
            settings,
            trace,
            index: states.len() - 1,
        }
    }

    pub(crate) fn state<T>(&self, work: impl FnOnce(&mut ContextState) -> T) -> T {
        work(&mut STATES.lock()[self.index])
    }

    /// Tells `pipewarm run`, if it is listening, what began `ago`.
    pub(crate) fn trace(&self, ago: Duration, kind: impl FnOnce() -> EventKind) {
        if let Some(trace) = &self.trace {
            trace.write(ago, kind());
        }
    }

    /// Reports a failure that has no caller to go to.
    pub(crate) fn warn(&self, error: &dyn std::fmt::Display) {
        log::warn!("{error}");
        self.trace(Duration::ZERO, || EventKind::Warning(error.to_string()));
    }

    /// The app's recipes and the shipped ones, for one device.
    pub(crate) fn open_db(self: &Arc<Self>) -> LazyDb {
        let this = Arc::clone(self);
        Arc::new(LazyLock::new(Box::new(move || {
            let settings = &this.settings;
            let own = RecipeDb::of_app(&settings.options.clone().budget(settings.recipe_budget));
            let mut db = own
                .inspect_err(|error| this.warn(error))
                .unwrap_or_default();
            if let Some(Err(error)) = settings.shipped.as_ref().map(|path| db.add_file(path)) {
                this.warn(&error);
            }
            db
        })))
    }

    /// Whether a report wants frames and debug names.
    pub(crate) fn traces_in_detail(&self) -> bool {
        self.trace.as_ref().is_some_and(|trace| trace.detailed)
    }
}
