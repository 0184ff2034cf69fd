//! Which of the program's own caches were seeded with pipelines.

use std::collections::HashSet;
use std::ptr;

use ash::vk;
use pipewarm_store::internal::sync::{Mutex, Rank};

pub(crate) struct OwnCaches {
    seeded: Mutex<HashSet<vk::PipelineCache>>,
}

impl Default for OwnCaches {
    fn default() -> Self {
        Self {
            seeded: Mutex::new(Rank::HookTable, HashSet::new()),
        }
    }
}

impl OwnCaches {
    /// Asks the driver, since the data may be another driver's, or a saved cache that holds nothing.
    ///
    /// # Safety
    ///
    /// `cache` has just been created on `device` from `info`, and the program has yet to see it.
    pub(crate) unsafe fn created(
        &self,
        device: &ash::Device,
        cache: vk::PipelineCache,
        info: &vk::PipelineCacheCreateInfo<'_>,
    ) {
        // A data-graph cache may not be read back, and has another version of header.
        let version = || {
            // SAFETY: the data is longer than a header, and the version is its second word.
            u32::from_le(unsafe { info.p_initial_data.cast::<u32>().add(1).read_unaligned() })
        };
        if info.initial_data_size <= size_of::<vk::PipelineCacheHeaderVersionOne>()
            || version() != 1
        {
            return;
        }
        // SAFETY: no other thread has seen `cache` or the empty one.
        unsafe {
            let size_of = |cache| {
                let (read, mut size) = (device.fp_v1_0().get_pipeline_cache_data, 0);
                let _ = read(device.handle(), cache, &mut size, ptr::null_mut());
                size
            };
            let empty = device.create_pipeline_cache(&Default::default(), None);
            let empty_size = empty.map_or(0, |empty| {
                let size = size_of(empty);
                device.destroy_pipeline_cache(empty, None);
                size
            });
            if size_of(cache) > empty_size {
                self.seeded.lock().insert(cache);
            }
        }
    }

    pub(crate) fn merging(&self, into: vk::PipelineCache, sources: &[vk::PipelineCache]) {
        let mut seeded = self.seeded.lock();
        if sources.iter().any(|source| seeded.contains(source)) {
            seeded.insert(into);
        }
    }

    pub(crate) fn remove(&self, cache: vk::PipelineCache) {
        self.seeded.lock().remove(&cache);
    }

    pub(crate) fn is_seeded(&self, cache: vk::PipelineCache) -> bool {
        cache != vk::PipelineCache::null() && self.seeded.lock().contains(&cache)
    }
}
