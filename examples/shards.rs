//! A cache whose cost follows what a run uses. Run it twice with the same level, then with another:
//! `cargo run --example shards -- 3`.

use std::time::Instant;

use pipewarm_ash::{Options, ShardedCache};
use pipewarm_workload::{Gpu, GpuOptions, Workload};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let level: u16 = std::env::args()
        .nth(1)
        .map_or(Ok(0), |level| level.parse())?;
    // These two stand for your engine: a device, and some materials to create pipelines for.
    let gpu = Gpu::new(&GpuOptions::default())?;
    let (instance, device) = (gpu.instance(), gpu.device());
    // SAFETY: `workload` is dropped before `gpu`.
    let workload = unsafe { Workload::new(device) }?;

    let options = Options::for_app("pipewarm", "shards");
    // SAFETY: `cache` is closed before `device` is destroyed.
    let cache = unsafe { ShardedCache::open(instance, gpu.physical_device(), device, &options) }?;
    println!("{}", cache.report());

    let started = Instant::now();
    for material in (u32::from(level) * 20..).take(20) {
        // Only this material's shard is read, whatever other levels have compiled.
        let shard = cache.shard(format!("material {material}"));
        // SAFETY: the shard is this device's, and the pipeline is never used.
        unsafe { device.destroy_pipeline(workload.create(material, shard.handle())?, None) };
    }
    println!("level {level}: 20 pipelines in {:.1?}", started.elapsed());

    cache.close()?;
    Ok(())
}
