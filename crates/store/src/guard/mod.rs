//! The crash guard.

mod held;
mod marker;
mod strikes;

pub(crate) use held::Held;
pub(crate) use strikes::{Guard, Span, Verdict};
