//! The linker on a `ShardedCache`, across processes, on each vendor's driver.

use std::env;

use ash::vk::PipelineCreateFlags as Flags;
use pipewarm_ash::{DeviceOptions, LinkState, Options, Saved, ShardedCache};
use pipewarm_workload::{Gpu, Target, Workload};
use xtask::drivers::VENDORS;
use xtask::harness::{child, on_drivers, role};

use crate::fixture::libraries;
use crate::spy::{self, Kind};

const FOLDER: &str = "LINKER_TEST_FOLDER";

/// Links each vertex and fragment shader pair. Returns the calls that were not for parts, and what
/// closing did.
fn run(combinations: &[(u32, u32)], flags: Flags) -> (Vec<Kind>, Saved) {
    let gpu = Gpu::new(&libraries().validation(true)).unwrap();
    let options = Options::for_app("tests", "linker").dir(env::var_os(FOLDER).unwrap());
    let (instance, physical) = (gpu.instance(), gpu.physical_device());
    // SAFETY: the handles belong together, the create infos are valid, and all of this is dropped
    // before the device, the linker first.
    let saved = unsafe {
        let workload = Workload::new(gpu.device()).unwrap();
        let enabled = gpu.with_create_info(|info| DeviceOptions::default().enabled_in(info));
        let device = spy::device(instance, gpu.device());
        let cache =
            ShardedCache::open_with(instance, physical, &device, &options, &enabled).unwrap();
        let linker = cache.linker(instance, physical);
        for (vertex, fragment) in combinations {
            let linked =
                workload.combination(*vertex, *fragment, Target::RenderPass, |info, keys| {
                    linker.link(&info.flags(flags), keys).unwrap()
                });
            linker.wait_idle();
            assert_eq!(linked.state(), LinkState::Optimized);
        }
        assert_eq!(cache.stats().pipelines, combinations.len() as u64);
        drop(linker);
        cache.close().unwrap()
    };
    assert_eq!((spy::alive(), gpu.finish()), (0, Vec::new()));
    let mut calls = spy::take_calls();
    calls.retain(|call| !matches!(call, Kind::Part(_)));
    (calls, saved)
}

#[test]
fn later_runs_find_the_parts_and_the_optimised_links_in_shards() {
    use Kind::{Fast, Optimized, Probe};
    // With this, a part that is not in its shard fails the link.
    let refusing = Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
    match role().as_deref() {
        Some("cold") => assert_eq!(
            run(&[(0, 0), (1, 4)], Flags::empty()),
            (vec![Fast, Optimized, Fast, Optimized], Saved::Written)
        ),
        Some("warm") => assert_eq!(
            run(&[(1, 4), (0, 0)], refusing),
            (vec![Probe, Probe], Saved::Unchanged)
        ),
        Some(_) => assert_eq!(
            run(&[(0, 4)], refusing),
            (vec![Probe, Fast, Optimized], Saved::Written)
        ),
        None => on_drivers(VENDORS, |_| {
            let folder = tempfile::tempdir().unwrap();
            for role in ["cold", "warm", "a new combination"] {
                let ran = child(role).env(FOLDER, folder.path()).status();
                assert!(ran.unwrap().success(), "{role}");
            }
        }),
    }
}
