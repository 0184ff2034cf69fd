//! What the creation helpers have counted, and which drivers' feedback cannot be trusted.

use std::env;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use ash::vk;
use pipewarm_core::rules::Features;

/// The pipelines created through a cache's helpers, its workers' included.
///
/// A count is true or unknown. Hits and misses are `None` on drivers whose feedback is known to be
/// wrong: Turnip, and NVK and Honeykrisp unless `MESA_SHADER_CACHE_DISABLE` is `true`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// How many were created.
    pub pipelines: u64,
    /// How many the driver found in the cache. `None` unless it gave feedback for every one.
    pub hits: Option<u64>,
    /// How many it did not find there. `None` unless it gave feedback for every one.
    pub misses: Option<u64>,
    /// The time spent in the driver's creation calls, added up over all threads.
    pub time: Duration,
}

#[derive(Default)]
pub(crate) struct Counters {
    hits: AtomicU64,
    misses: AtomicU64,
    unknown: AtomicU64,
    nanoseconds: AtomicU64,
}

impl Counters {
    /// Counts one pipeline for each of `hits`, which is `None` where the driver gave no feedback.
    pub(crate) fn count(&self, hits: &[Option<bool>]) {
        for hit in hits {
            let counter = match hit {
                Some(true) => &self.hits,
                Some(false) => &self.misses,
                None => &self.unknown,
            };
            counter.fetch_add(1, Relaxed);
        }
    }

    pub(crate) fn add_time(&self, time: Duration) {
        self.nanoseconds.fetch_add(time.as_nanos() as u64, Relaxed);
    }

    pub(crate) fn stats(&self, features: Features) -> Stats {
        let [hits, misses, unknown] =
            [&self.hits, &self.misses, &self.unknown].map(|n| n.load(Relaxed));
        let known = features.contains(Features::CREATION_FEEDBACK) && unknown == 0;
        Stats {
            pipelines: hits + misses + unknown,
            hits: known.then_some(hits),
            misses: known.then_some(misses),
            time: Duration::from_nanos(self.nanoseconds.load(Relaxed)),
        }
    }
}

/// Whether this GPU's driver is known to give wrong creation feedback.
///
/// # Safety
///
/// `gpu` is a physical device of `instance`.
pub(crate) unsafe fn has_wrong_feedback(instance: &ash::Instance, gpu: vk::PhysicalDevice) -> bool {
    // SAFETY: the caller promises that `gpu` belongs to `instance`.
    let gpu = unsafe { instance.get_physical_device_properties(gpu) };
    // The name serves in place of `VkDriverId`, which a Vulkan 1.0 instance cannot ask for.
    let name = gpu.device_name_as_c_str().unwrap_or_default();
    let disk_cache_is_off = env::var_os("MESA_SHADER_CACHE_DISABLE")
        .is_some_and(|value| value == "1" || value.eq_ignore_ascii_case("true"));
    misreports(gpu.vendor_id, &name.to_string_lossy(), !disk_cache_is_off)
}

fn misreports(vendor: u32, name: &str, disk_cache: bool) -> bool {
    let misses_every_graphics_pipeline = name.contains("Turnip");
    let is_honeykrisp = vendor == vk::VendorId::MESA.as_raw() as u32 && name.starts_with("Apple");
    let takes_its_disk_cache_for_ours = name.contains("NVK") || is_honeykrisp;
    misses_every_graphics_pipeline || (takes_its_disk_cache_for_ours && disk_cache)
}

#[cfg(test)]
mod tests {
    use super::misreports;

    #[test]
    fn a_vendors_own_driver_is_not_taken_for_mesas() {
        for (vendor, name) in [
            (0x5143, "Adreno (TM) 740"),
            (0x10de, "NVIDIA GeForce RTX 3060"),
            (0x106b, "Apple M1"),
        ] {
            assert!(!misreports(vendor, name, true), "{name}");
        }
        assert!(misreports(
            0x10de,
            "NVIDIA GeForce RTX 3060 (NVK GA106)",
            true
        ));
    }
}
