//! The whole integration, in one line. Run it twice: the second run compiles nothing.

use ash::vk;
use pipewarm_hook::Options;
use pipewarm_workload::{Gpu, GpuOptions, Workload};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let options = Options::for_app("pipewarm", "hook");
    // SAFETY: the entry is the Vulkan loader's.
    let (entry, pipewarm) = unsafe { pipewarm_hook::hook(ash::Entry::load()?, &options) }?;

    // The rest stands for your engine, which passes no cache and closes nothing.
    let gpu = Gpu::with_entry(entry, &GpuOptions::default())?;
    // SAFETY: `workload` is dropped before `gpu`, and no pipeline is ever used.
    unsafe {
        let workload = Workload::new(gpu.device())?;
        for number in 0..50 {
            let pipeline = workload.create(number, vk::PipelineCache::null())?;
            gpu.device().destroy_pipeline(pipeline, None);
        }
    }

    let counts = pipewarm.counts();
    println!(
        "{} of 50 pipelines came from a shard; all took {:.1?}",
        counts.from_shards, counts.time
    );
    Ok(())
}
