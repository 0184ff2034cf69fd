//! The example of a wgpu program that passes no cache.

#[expect(dead_code, reason = "its `main` only chooses a folder")]
#[path = "../../examples/wgpu_hook.rs"]
mod example;

use xtask::drivers::Driver;
use xtask::harness::on_driver;

use crate::game::{child, options, played, succeeds};
use crate::replay::remove_shards;

#[test]
fn a_wgpu_program_that_passes_no_cache_gets_shards_and_replay() {
    if let Some((role, dir)) = played() {
        let (instance, hook) = example::hooked_instance(&options(&dir)).unwrap();
        let device = example::open_device(&instance).unwrap();
        hook.replay().wait();
        // wgpu makes pipelines of its own with the device, which do not wait for replay.
        let before = hook.counts();
        example::create_pipeline(&device);
        let counts = hook.counts();
        assert_eq!(counts.pipelines, before.pipelines + 1);
        assert_eq!(
            counts.from_shards - before.from_shards,
            u64::from(role != "cold")
        );
        return assert!(role != "warm" || counts.from_shards == counts.pipelines);
    }
    on_driver(Driver::Radv25Shim, || {
        let dir = tempfile::tempdir().unwrap();
        succeeds(&mut child("cold", dir.path()));
        succeeds(&mut child("warm", dir.path()));
        remove_shards(dir.path());
        succeeds(&mut child("replayed", dir.path()));
    });
}
