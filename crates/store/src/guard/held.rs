//! The guard's span for a load, kept open past it.

use std::sync::Mutex;
use std::thread;

use super::strikes::Span;
use crate::sync::lock;

pub(crate) struct Held {
    pub(crate) span: Mutex<Option<Span>>,
    /// The engine asked for it. Otherwise an import is on trial, and any save ends it too.
    pub(crate) until_confirmed: bool,
}

impl Held {
    pub(crate) fn confirm(&self) {
        let span = lock(&self.span).take();
        span.into_iter().for_each(Span::survived);
    }

    pub(crate) fn got_to_a_save(&self) {
        if !self.until_confirmed {
            self.confirm();
        }
    }

    pub(crate) fn closing(&self, device_lost: bool) {
        let Some(span) = lock(&self.span).take() else {
            return;
        };
        if thread::panicking() || (device_lost && self.until_confirmed) {
            span.failed();
        } else if !device_lost && !self.until_confirmed {
            span.survived();
        }
    }
}
