//! New combinations of known shaders, usable at once. A second run finds them already optimised.

use std::time::Instant;

use pipewarm_ash::{DeviceOptions, Options, PipelineCache, Subsets};
use pipewarm_workload::{Gpu, GpuOptions, Target, Workload};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let gpu = Gpu::new(&GpuOptions::default().libraries(true))?;
    let (instance, physical, device) = (gpu.instance(), gpu.physical_device(), gpu.device());
    // SAFETY: `workload` is dropped before `gpu`.
    let workload = unsafe { Workload::new(device) }?;

    let options = Options::for_app("pipewarm", "libraries");
    // SAFETY: this is the create info that the device was made with.
    let enabled = gpu.with_create_info(|info| unsafe { DeviceOptions::default().enabled_in(info) });
    // SAFETY: `cache` is closed before `device` is destroyed.
    let cache =
        unsafe { PipelineCache::open_with(instance, physical, device, &options, &enabled) }?;
    // SAFETY: these are the cache's instance and GPU, and `linker` is dropped before `workload`.
    let linker = unsafe { cache.linker(instance, physical) };
    println!("{}; libraries: {}", cache.report(), linker.uses_libraries());

    // A loading screen prepares each shader once.
    for shader in 0..4 {
        workload.combination(shader, shader, Target::RenderPass, |info, keys| {
            // SAFETY: the create info is valid, and the keys name its parts.
            unsafe { linker.prepare(info, keys, Subsets::all()) }
        })?;
    }

    // In the game, each frame meets a combination for the first time.
    for (vertex, fragment) in [(0, 1), (1, 2), (2, 3), (3, 0)] {
        let frame = linker.begin_frame();
        let started = Instant::now();
        let pipeline =
            workload.combination(vertex, fragment, Target::RenderPass, |info, keys| {
                // SAFETY: the create info is valid, and the keys name its parts.
                unsafe { linker.link(info, keys) }
            })?;
        let time = started.elapsed();
        println!(
            "{vertex} x {fragment}: {:?} in {time:.1?}",
            pipeline.state()
        );
        // An engine binds `pipeline.handle()` here, submits, and comes back when the fence signals.
        // SAFETY: nothing was submitted, so the GPU uses no pipeline of this frame.
        unsafe { linker.frames_finished(frame) };
    }

    // Waiting lets the optimised pipelines be saved too.
    linker.wait_idle();
    cache.close()?;
    Ok(())
}
