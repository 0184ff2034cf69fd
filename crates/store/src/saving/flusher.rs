//! Saving from wherever the engine is told that it may be killed.

use std::fmt;
use std::sync::{Arc, Weak};

use super::turns::{Save, Turns};
use crate::{Error, Saved};

/// Saves a cache from a pause callback: from any thread, in any state, for as long as the engine
/// likes to keep it. It does not keep the cache open.
///
/// The default one belongs to no cache, for a callback that is installed before the cache exists.
///
/// ```
/// # use pipewarm_store::Flusher;
/// fn on_pause(flusher: &Flusher) {
///     if let Err(error) = flusher.flush() {
///         log::warn!("{error}");
///     }
/// }
/// # on_pause(&Flusher::default());
/// ```
#[derive(Clone, Default)]
pub struct Flusher(Option<Weak<Turns<dyn Save>>>);

impl Flusher {
    pub(super) fn new(turns: Arc<Turns<dyn Save>>) -> Self {
        Self(Some(Arc::downgrade(&turns)))
    }

    /// Saves what is new. When this succeeds, everything compiled before the call is on disk, but
    /// for what a worker cache holds that was busy throughout.
    ///
    /// # Errors
    ///
    /// Whenever it cannot save: [`Error::Closed`], [`Error::SavingOff`],
    /// [`Error::NeedsExclusiveAccess`], [`Error::Busy`], or the failure of the save itself.
    pub fn flush(&self) -> Result<Saved, Error> {
        let turns = self.0.as_ref().and_then(Weak::upgrade);
        turns.ok_or(Error::Closed)?.flush(false)
    }
}

impl fmt::Debug for Flusher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Flusher").finish_non_exhaustive()
    }
}
