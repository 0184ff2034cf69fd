//! When a cache is saved: on request, from a pause callback, in the background and at the end.
//! What a save does is up to its `Save`.

mod autosave;
pub(crate) mod flusher;
pub(crate) mod schedule;
pub(crate) mod turns;
