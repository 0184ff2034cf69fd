//! A map whose values are each made once, however many threads ask.

use std::collections::HashMap;
use std::hash::Hash;
use std::mem;
use std::sync::Arc;

use pipewarm_store::internal::sync::{Mutex, Rank};

/// Each key has a lock of its own, so that making one value holds up no other.
pub(super) struct OnceMap<K, V> {
    cells: Mutex<HashMap<K, Arc<Mutex<Option<V>>>>>,
    cell_rank: Rank,
}

impl<K: Eq + Hash, V: Clone> OnceMap<K, V> {
    pub(super) fn new(cell_rank: Rank) -> Self {
        let cells = Mutex::new(Rank::LinkerState, HashMap::new());
        Self { cells, cell_rank }
    }

    /// If `make` fails or panics, the next thread in line runs its own.
    pub(super) fn get_or_try_init<E>(
        &self,
        key: K,
        make: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        let empty = || Arc::new(Mutex::new(self.cell_rank, None));
        let cell = Arc::clone(self.cells.lock().entry(key).or_insert_with(empty));
        let mut value = cell.lock();
        match &*value {
            Some(value) => Ok(value.clone()),
            None => Ok(value.insert(make()?).clone()),
        }
    }

    /// A value that is still being made is not waited for. Only the threads already asking get it.
    pub(super) fn remove(&self, key: &K) {
        let removed = self.cells.lock().remove(key);
        // The value is dropped outside the lock, since that may call the driver.
        drop(removed);
    }

    pub(super) fn clear(&self) {
        let removed = mem::take(&mut *self.cells.lock());
        drop(removed);
    }
}
