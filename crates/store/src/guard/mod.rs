//! The crash guard.

mod marker;
mod strikes;

pub(crate) use strikes::{Guard, Span, Verdict};
