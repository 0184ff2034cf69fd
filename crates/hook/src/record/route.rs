//! This launch's route: the order in which it creates its pipelines, for later launches to follow.

use std::collections::HashMap;

use pipewarm_ash::Error;
use pipewarm_replay::internal::{Index, Route};
use pipewarm_store::internal::pack::{Entries, Key};

/// A pipeline that is created again this soon is listed once. Later, it is likely another level's.
const MIN_REPEAT_DISTANCE: usize = 256;

#[derive(Default)]
pub(super) struct RouteRecorder {
    route: Route,
    last_positions: HashMap<u64, usize>,
    /// The app's routes, the latest first, once they have been listed.
    stored: Option<Vec<Key>>,
    /// This launch's own entry, which is the first of those.
    own: Option<Key>,
    stored_len: usize,
}

impl RouteRecorder {
    pub(super) fn push(&mut self, pipeline: u64) {
        let position = self.route.0.len();
        let is_repeat = self
            .last_positions
            .get(&pipeline)
            .is_some_and(|last| position - last < MIN_REPEAT_DISTANCE);
        if !is_repeat && position < Route::MAX_LEN {
            self.last_positions.insert(pipeline, position);
            self.route.0.push(pipeline);
        }
    }

    /// Puts the route among `entries`. Unless it `is_last`, it must have grown by an eighth, so that
    /// a long launch does not write it over and over.
    pub(super) fn store(&mut self, entries: &Entries, is_last: bool) -> Result<(), Error> {
        let min_growth = if is_last { 0 } else { self.stored_len / 8 };
        if self.route.0.len() <= self.stored_len + min_growth {
            return Ok(());
        }
        self.stored_len = self.route.0.len();
        let stored = self
            .stored
            .get_or_insert_with(|| Index::of(entries, true).routes);
        let is_repeated = |key: &&Key| {
            entries
                .get(key)
                .is_some_and(|it| Route::decode(it.data()).0.starts_with(&self.route.0))
        };
        if let Some(latest) = stored.first().filter(is_repeated) {
            entries.touch(latest);
            return Ok(());
        }
        // An older launch that took the same route gives way too, so that the route counts as the latest.
        let (key, data) = self.route.encode();
        let mut old: Vec<_> = stored
            .extract_if(.., |it| *it == key || Some(*it) == self.own)
            .collect();
        stored.insert(0, key);
        old.extend(stored.drain(Route::MAX_KEPT.min(stored.len())..));
        old.iter().for_each(|old| entries.remove(old));
        self.own = Some(key);
        entries.put(key, &[], &data)
    }
}
