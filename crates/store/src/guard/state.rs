//! The record of this launch, kept up to date in its marker.

use pipewarm_core::internal::guard::{Launch, Site, Span, Suspect};

use super::marker::Marker;
use crate::sys::thread::thread_id;

/// The span that lasts until the game's first frames have run.
struct StartupSpan {
    suspects: Vec<Suspect>,
    on_pass: Option<Box<dyn FnOnce() + Send>>,
}

#[derive(Default)]
pub(super) struct LaunchState {
    /// `None` where the launch is unguarded, and once it has ended.
    pub(super) marker: Option<Marker>,
    pub(super) launch: Launch,
    /// The recent suspects. Only their passes are recorded, since a record has little room.
    recent_suspects: Vec<Suspect>,
    /// The driver calls under way, each with its thread.
    calls: Vec<(usize, Span)>,
    startup: Option<StartupSpan>,
    /// Whether the game's first frames have run.
    pub(super) startup_passed: bool,
    /// Whether a panic or a lost device ended the launch, which counts as a crash during startup.
    pub(super) has_failed: bool,
    /// Whether the marker holds the latest record.
    pub(super) is_recorded: bool,
    /// Whether a call on another thread has hung or crashed, so that `exit` must not excuse it.
    pub(super) has_abandoned_call: bool,
}

impl LaunchState {
    pub(super) fn new(
        marker: Option<Marker>,
        launch: Launch,
        recent_suspects: Vec<Suspect>,
    ) -> Self {
        Self {
            marker,
            launch,
            recent_suspects,
            ..Self::default()
        }
    }

    pub(super) fn record(&mut self) {
        let open = &mut self.launch.open;
        open.clear();
        open.extend(self.calls.iter().map(|(_, span)| *span));
        open.extend(self.startup.iter().flat_map(StartupSpan::spans));
        if let Some(startup) = &self.startup {
            // `exit` passes these spans, and must not allocate.
            self.launch.passed.reserve(1 + startup.suspects.len());
        }
        // A full record drops its last spans, and those at `Site::Use` say the least.
        open.sort_by_key(|span| span.site);
        self.is_recorded = self
            .marker
            .as_ref()
            .is_some_and(|marker| marker.write(&self.launch));
    }

    pub(super) fn enter(&mut self, call: (usize, Span)) {
        self.calls.push(call);
        self.record();
    }

    pub(super) fn leave(&mut self, call: (usize, Span), passed: bool) {
        if let Some(at) = self.calls.iter().position(|other| *other == call) {
            self.calls.swap_remove(at);
        }
        if passed {
            self.pass(call.1);
        }
        self.record();
    }

    pub(super) fn pass(&mut self, span: Span) {
        let suspect = span.suspect.filter(|it| self.recent_suspects.contains(it));
        let span = Span { suspect, ..span };
        if !self.launch.passed.contains(&span) {
            self.launch.passed.push(span);
        }
    }

    pub(super) fn in_startup(&self) -> bool {
        self.startup.is_some()
    }

    pub(super) fn begin_startup(
        &mut self,
        suspects: Vec<Suspect>,
        on_pass: Option<Box<dyn FnOnce() + Send>>,
    ) {
        self.startup = Some(StartupSpan { suspects, on_pass });
        match self.startup_passed {
            true => self.pass_startup(),
            false => self.record(),
        }
    }

    pub(super) fn pass_startup(&mut self) {
        self.startup_passed = true;
        if let Some(startup) = self.startup.take_if(|_| !self.has_failed) {
            for span in startup.spans() {
                self.pass(span);
            }
            self.record();
            if let Some(on_pass) = startup.on_pass {
                on_pass();
            }
        }
    }

    /// Ends the startup span as neither crashed nor passed.
    pub(super) fn cancel_startup(&mut self) {
        if self.startup.take_if(|_| !self.has_failed).is_some() {
            self.record();
        }
    }

    /// Handles `exit`. Driver calls on other threads have not crashed. A call on this thread has:
    /// the driver or a crash handler called `exit` from inside it.
    pub(super) fn exit(&mut self) {
        if !self.has_abandoned_call {
            self.calls.retain(|(thread, _)| *thread == thread_id());
        }
        if self.calls.is_empty() {
            self.pass_startup();
        }
        self.record();
    }
}

impl StartupSpan {
    fn spans(&self) -> impl Iterator<Item = Span> {
        let suspects = [None]
            .into_iter()
            .chain(self.suspects.iter().copied().map(Some));
        suspects.map(|suspect| Span {
            site: Site::Use,
            suspect,
        })
    }
}
