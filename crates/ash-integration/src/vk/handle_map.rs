//! A value for each live Vulkan object.

use std::collections::HashMap;

use ash::vk;
use pipewarm_store::internal::sync::{Mutex, Rank};

/// Vulkan lets a driver give equal objects one non-dispatchable handle, which is then valid until it
/// has been destroyed as often as it was created. So each value has a count.
pub struct HandleMap<V>(Mutex<HashMap<(vk::ObjectType, u64), (V, usize)>>);

impl<V> Default for HandleMap<V> {
    fn default() -> Self {
        Self(Mutex::new(Rank::HookTable, HashMap::new()))
    }
}

impl<V: Clone> HandleMap<V> {
    /// Call it when an object has been created.
    pub fn insert(&self, kind: vk::ObjectType, handle: u64, value: V) {
        let mut map = self.0.lock();
        let count = map.get(&(kind, handle)).map_or(0, |(_, count)| *count);
        let replaced = map.insert((kind, handle), (value, count + 1));
        // A value may take a lock as it is dropped.
        drop((map, replaced));
    }

    /// Call it before an object is destroyed, since another thread may get its handle at once.
    pub fn remove(&self, kind: vk::ObjectType, handle: u64) {
        let mut map = self.0.lock();
        match map.get_mut(&(kind, handle)) {
            Some((_, count @ 2..)) => *count -= 1,
            _ => {
                let removed = map.remove(&(kind, handle));
                drop((map, removed));
            }
        }
    }

    /// The value of the newest object with this handle.
    pub fn get(&self, kind: vk::ObjectType, handle: u64) -> Option<V> {
        self.0
            .lock()
            .get(&(kind, handle))
            .map(|(value, _)| value.clone())
    }
}
