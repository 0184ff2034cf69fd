//! The test engine's calls for shards. A pipeline's key is its number, unless a test gives another.

use std::path::PathBuf;

use pipewarm_ash::{DeviceOptions, Options, Saved, ShardedCache};
use pipewarm_workload::{GpuOptions, PipelineInfo};
use xtask::drivers::Driver;
use xtask::harness::on_driver;

use crate::support::Engine;

/// Runs `test` on RADV without the validation layer, which would take most of the time.
pub fn on_radv_unvalidated(test: impl FnOnce(&Engine)) {
    on_driver(Driver::Radv25, || Engine::run(GpuOptions::default(), test));
}

impl Engine {
    pub fn shards(&self) -> ShardedCache {
        self.shards_as(&self.options(), &self.device_options())
    }

    pub fn shards_as(&self, options: &Options, device: &DeviceOptions) -> ShardedCache {
        let (instance, gpu) = (self.gpu.instance(), self.gpu.physical_device());
        // SAFETY: no cache outlives the test's closure, and the device outlives that.
        unsafe { ShardedCache::open_with(instance, gpu, &self.device, options, device) }.unwrap()
    }

    pub fn create_with_key(&self, cache: &ShardedCache, key: &str, numbers: &[u32]) {
        for number in numbers {
            // SAFETY: the workload's create infos are valid.
            let created = self.workload.describe(*number, |info| unsafe {
                match info {
                    PipelineInfo::Graphics { info, .. } => {
                        cache.create_graphics_pipelines(key, &[*info], None)
                    }
                    PipelineInfo::Compute(info) => {
                        cache.create_compute_pipelines(key, &[*info], None)
                    }
                }
            });
            self.destroy(&created.unwrap());
        }
    }

    pub fn create_each(&self, cache: &ShardedCache, numbers: &[u32]) {
        for number in numbers {
            self.create_with_key(cache, &number.to_string(), &[*number]);
        }
    }

    /// One whole launch: opens the shards, creates these pipelines, and closes.
    pub fn launch(&self, numbers: &[u32]) -> Saved {
        let cache = self.shards();
        self.create_each(&cache, numbers);
        cache.close().unwrap()
    }

    /// Those of `numbers` that the stored shard of `key` lacks. It changes no file.
    pub fn missing_in_shard(&self, key: &str, numbers: &[u32]) -> Vec<u32> {
        let cache = self.shards_as(&self.options().read_only(true), &self.device_options());
        self.missing(cache.shard(key).handle(), numbers)
    }

    /// Those of `numbers` that their own stored shards lack. It changes no file.
    pub fn missing_in_shards(&self, numbers: &[u32]) -> Vec<u32> {
        let cache = self.shards_as(&self.options().read_only(true), &self.device_options());
        let missing =
            |number: &u32| self.missing(cache.shard(number.to_string()).handle(), &[*number]);
        numbers.iter().flat_map(missing).collect()
    }

    pub fn packs(&self) -> Vec<PathBuf> {
        let entries = self.store().list().unwrap();
        entries
            .iter()
            .map(|entry| entry.path().to_owned())
            .collect()
    }
}

pub const NONE: [u32; 0] = [];
