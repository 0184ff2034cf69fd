//! The crash guard. It records what becomes of each launch, and has `pipewarm_core::guard` judge
//! the history. Whoever keeps the bytes carries the verdict out.
//!
//! A launch holds a lock on a marker file of its own, and writes in it which spans it is inside. A
//! marker that nobody holds is a launch that has ended, and says how. So there is no counter for
//! two processes to race on, and no lock to wait for.

mod history;
pub(crate) mod marker;
mod running;
mod watch;

pub use watch::{Guard, OpenSpan};
