//! What one hook, or the layer, shares among its instances and devices. It outlives them.

use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use pipewarm_ash::Report;

use crate::counts::Counts;
use crate::settings::Settings;
use crate::shield::lock;
use crate::trace::{Trace, What};

/// Every context's, under one lock that a fork can hold.
static TALLIES: Mutex<Vec<Tally>> = Mutex::new(Vec::new());

#[derive(Default)]
pub(crate) struct Tally {
    pub(crate) counts: Counts,
    /// The latest device's.
    pub(crate) report: Option<Report>,
}

pub(crate) fn lock_tallies() -> MutexGuard<'static, Vec<Tally>> {
    lock(&TALLIES)
}

pub(crate) struct Context {
    pub(crate) settings: Settings,
    /// Only under `pipewarm run`.
    pub(crate) trace: Option<Trace>,
    pub(crate) replay_paused: AtomicBool,
    tally: usize,
}

impl Context {
    pub(crate) fn new(settings: Settings) -> Self {
        let trace = Trace::from_environment();
        let mut tallies = lock_tallies();
        tallies.push(Tally::default());
        Self {
            settings,
            trace,
            replay_paused: AtomicBool::new(false),
            tally: tallies.len() - 1,
        }
    }

    pub(crate) fn tally<T>(&self, work: impl FnOnce(&mut Tally) -> T) -> T {
        work(&mut lock_tallies()[self.tally])
    }

    /// For a failure that has no caller to go to.
    pub(crate) fn warn(&self, error: &dyn std::fmt::Display) {
        log::warn!("{error}");
        if let Some(trace) = &self.trace {
            trace.write(Duration::ZERO, What::Warning(error.to_string()));
        }
    }

    /// Whether a report wants frames and debug names.
    pub(crate) fn traces_in_detail(&self) -> bool {
        self.trace.as_ref().is_some_and(|trace| trace.detailed)
    }
}
