//! Compiles ahead what earlier runs used. Run it, delete the `.vulkan.` file as a driver update would
//! outdate it, and run it again: the game's own creation calls are still instant.

use std::error::Error;
use std::thread;
use std::time::{Duration, Instant};

use pipewarm_ash::{Options, PipelineCache, WarmUp, WarmUpList};
use pipewarm_workload::{Gpu, GpuOptions, Workload};

fn main() -> Result<(), Box<dyn Error>> {
    let gpu = Gpu::new(&GpuOptions::default())?;
    let options = Options::for_app("pipewarm", "warm-up");
    // SAFETY: the workload and the cache are both dropped before `gpu`.
    let (workload, cache) = unsafe {
        let cache = PipelineCache::open(
            gpu.instance(),
            gpu.physical_device(),
            gpu.device(),
            &options,
        )?;
        (Workload::new(gpu.device())?, cache)
    };
    let list = WarmUpList::open(&options)?;
    println!("{}\n{:?}", cache.report(), cache.report().path());

    // This engine's key is a pipeline's number.
    let create = |key: &[u8]| {
        let number = u32::from_le_bytes(key.try_into()?);
        // SAFETY: the cache is this device's, and the pipeline is never used.
        unsafe {
            gpu.device()
                .destroy_pipeline(workload.create(number, cache.handle())?, None)
        };
        Ok::<_, Box<dyn Error>>(())
    };

    thread::scope(|scope| {
        let warm_up = WarmUp::start_scoped(scope, list.keys(), 2, create);
        while !warm_up.progress().finished {
            let progress = warm_up.progress();
            println!("loading: {} of {}", progress.done, progress.total);
            thread::sleep(Duration::from_millis(100));
        }
    });

    let started = Instant::now();
    for key in (0..50u32).map(u32::to_le_bytes) {
        create(&key)?;
        list.record(&key)?;
    }
    println!("the game's 50 pipelines took {:.1?}", started.elapsed());

    list.close()?;
    cache.close()?;
    Ok(())
}
