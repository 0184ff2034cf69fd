//! The whole integration. Run it twice: the second run compiles nothing.

use std::time::Instant;

use pipewarm_ash::{Options, PipelineCache};
use pipewarm_workload::{Gpu, GpuOptions, Workload};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // These two stand for your engine: a device, and some pipelines to create.
    let gpu = Gpu::new(&GpuOptions::default())?;
    let (instance, device) = (gpu.instance(), gpu.device());
    // SAFETY: `workload` is dropped before `gpu`.
    let workload = unsafe { Workload::new(device) }?;

    let options = Options::for_app("pipewarm", "minimal");
    // SAFETY: `cache` is closed before `device` is destroyed.
    let cache = unsafe { PipelineCache::open(instance, gpu.physical_device(), device, &options) }?;
    println!("{}", cache.report());

    let started = Instant::now();
    for number in 0..50 {
        // SAFETY: the cache is this device's, and the pipeline is never used.
        unsafe { device.destroy_pipeline(workload.create(number, cache.handle())?, None) };
    }
    println!("50 pipelines in {:.1?}", started.elapsed());

    cache.close()?;
    Ok(())
}
