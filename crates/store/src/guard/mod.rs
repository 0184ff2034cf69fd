//! The crash guard. It records how each launch ends, and has core's `guard` judge the history. The
//! blob and the packs each carry out the verdict on their own files.
//!
//! A launch locks a marker file of its own, and writes in it which spans it is inside. A marker
//! that nobody has locked belongs to a launch that has ended, and says how. So there is no counter
//! for two processes to race on, and no lock to wait for.

mod handle;
mod history;
pub(crate) mod marker;
mod replay;
mod state;

pub use handle::{Guard, OpenSpan};
pub use replay::ReplayGuard;
