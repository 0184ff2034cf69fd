//! The record of this launch, kept up to date in its marker.

use std::ptr;

use pipewarm_core::guard::{Launch, Site, Span, Suspect};

use super::marker::Marker;

/// Tells threads apart, also while they exit.
pub(super) fn this_thread() -> usize {
    thread_local! {
        static HERE: u8 = const { 0 };
    }
    HERE.with(|here| ptr::from_ref(here).addr())
}

/// The span that lasts until the game's first frames have run.
struct Hold {
    suspects: Vec<Suspect>,
    on_pass: Option<Box<dyn FnOnce() + Send>>,
}

#[derive(Default)]
pub(super) struct Running {
    /// `None` where the launch is unguarded, and once it has ended.
    pub(super) marker: Option<Marker>,
    pub(super) launch: Launch,
    /// The suspects whose passing is worth recording.
    watched: Vec<Suspect>,
    /// The driver calls under way, each with its thread.
    calls: Vec<(usize, Span)>,
    hold: Option<Hold>,
    /// The first frames have run.
    pub(super) is_through: bool,
    /// It ended in a way that counts as a death in the span that it held.
    pub(super) has_failed: bool,
}

impl Running {
    pub(super) fn new(marker: Option<Marker>, launch: Launch, watched: Vec<Suspect>) -> Self {
        Self {
            marker,
            launch,
            watched,
            ..Self::default()
        }
    }

    pub(super) fn record(&mut self) {
        let open = &mut self.launch.open;
        open.clear();
        open.extend(self.calls.iter().map(|(_, span)| *span));
        open.extend(self.hold.iter().flat_map(Hold::spans));
        if let Some(marker) = &self.marker {
            marker.write(&self.launch);
        }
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

    fn pass(&mut self, span: Span) {
        let suspect = span.suspect.filter(|it| self.watched.contains(it));
        let span = Span { suspect, ..span };
        if !self.launch.passed.contains(&span) {
            self.launch.passed.push(span);
        }
    }

    pub(super) fn is_holding(&self) -> bool {
        self.hold.is_some()
    }

    pub(super) fn hold(
        &mut self,
        suspects: Vec<Suspect>,
        on_pass: Option<Box<dyn FnOnce() + Send>>,
    ) {
        self.hold = Some(Hold { suspects, on_pass });
        match self.is_through {
            true => self.get_through(),
            false => self.record(),
        }
    }

    pub(super) fn get_through(&mut self) {
        self.is_through = true;
        if let Some(hold) = self.hold.take_if(|_| !self.has_failed) {
            hold.spans().for_each(|span| self.pass(span));
            self.record();
            hold.on_pass.into_iter().for_each(|on_pass| on_pass());
        }
    }

    /// Ends the held span with no strike, and with no forgiveness either.
    pub(super) fn let_go(&mut self) {
        if self.hold.take_if(|_| !self.has_failed).is_some() {
            self.record();
        }
    }

    /// The process is in `exit`, which is no death for calls on other threads. One on this thread
    /// is a driver that gave up, or a crash handler.
    pub(super) fn exit(&mut self) {
        self.calls.retain(|(thread, _)| *thread == this_thread());
        if self.calls.is_empty() {
            self.get_through();
        }
        self.record();
    }
}

impl Hold {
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
