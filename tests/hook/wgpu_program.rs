//! The example of a wgpu program that passes no cache.

#[expect(dead_code, reason = "its `main` only chooses a folder")]
#[path = "../../examples/wgpu_hook.rs"]
mod example;

use xtask::drivers::Driver;
use xtask::harness::on_driver;

use crate::game::{child, options, played, succeeds};

#[test]
fn a_wgpu_program_that_passes_no_cache_gets_shards() {
    if let Some((role, dir)) = played() {
        let (instance, hook) = example::hooked_instance(&options(&dir)).unwrap();
        let device = example::open_device(&instance).unwrap();
        // wgpu makes pipelines of its own with the device.
        let before = hook.counts();
        example::create_pipeline(&device);
        let counts = hook.counts();
        assert_eq!(counts.pipelines, before.pipelines + 1);
        let expected = if role == "cold" { 0 } else { counts.pipelines };
        return assert_eq!(counts.from_shards, expected);
    }
    on_driver(Driver::Radv25Shim, || {
        let dir = tempfile::tempdir().unwrap();
        succeeds(&mut child("cold", dir.path()));
        succeeds(&mut child("warm", dir.path()));
    });
}
