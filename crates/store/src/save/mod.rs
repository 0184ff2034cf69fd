//! Decides when a cache is saved: on request, from a pause callback, in the background and on
//! closing. Blobs and shards each implement `Save` to do the writing.

mod autosave;
pub(crate) mod flusher;
pub(crate) mod mutex;
pub(crate) mod schedule;
