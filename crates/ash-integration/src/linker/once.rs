//! A map whose values are each made once, however many threads ask.

use std::collections::HashMap;
use std::hash::Hash;
use std::mem;
use std::sync::{Arc, Mutex};

use pipewarm_store::session::lock;

/// Each key has a lock of its own, so that making one value holds up no other.
pub(super) struct OnceMap<K, V>(Mutex<HashMap<K, Arc<Mutex<Option<V>>>>>);

impl<K, V> Default for OnceMap<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Eq + Hash, V: Clone> OnceMap<K, V> {
    /// If `make` fails or panics, the next thread in line runs its own.
    pub(super) fn get_or_make<E>(
        &self,
        key: K,
        make: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        let cell = Arc::clone(lock(&self.0).entry(key).or_default());
        let mut value = lock(&cell);
        match &*value {
            Some(value) => Ok(value.clone()),
            None => Ok(value.insert(make()?).clone()),
        }
    }

    /// Does not wait for a value that is being made: that one goes to those who asked, and no further.
    pub(super) fn remove(&self, key: &K) {
        let removed = lock(&self.0).remove(key);
        // Outside the lock, since this may call the driver.
        drop(removed);
    }

    pub(super) fn clear(&self) {
        let removed = mem::take(&mut *lock(&self.0));
        drop(removed);
    }
}
