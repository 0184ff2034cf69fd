//! Saving from a pause callback, after which the system may kill the game.

use std::fmt;
use std::sync::{Arc, Weak};

use super::mutex::{Save, SaveMutex};
use crate::{Error, Saved, sync};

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
pub struct Flusher(Option<Weak<SaveMutex<dyn Save>>>);

impl Flusher {
    pub(super) fn new(mutex: Arc<SaveMutex<dyn Save>>) -> Self {
        Self(Some(Arc::downgrade(&mutex)))
    }

    /// Saves what is new. When this succeeds, everything compiled before the call is on disk,
    /// except what is in a worker cache that was busy throughout.
    ///
    /// # Errors
    ///
    /// Whenever it cannot save: [`Error::Closed`], [`Error::SavingOff`],
    /// [`Error::NeedsExclusiveAccess`], [`Error::Busy`], or the failure of the save itself.
    pub fn flush(&self) -> Result<Saved, Error> {
        let mutex = self.0.as_ref().and_then(Weak::upgrade);
        sync::reentrant(|| mutex.ok_or(Error::Closed)?.flush(false))
    }
}

impl fmt::Debug for Flusher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Flusher").finish_non_exhaustive()
    }
}
