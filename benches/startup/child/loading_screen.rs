//! A program with the hook and a loading screen, and one that compiles for itself on that screen.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;

use anyhow::{Result, ensure};
use ash::vk;
use pipewarm_hook::Settings;
use pipewarm_workload::{Gpu, GpuOptions, Workload};

use super::Meter;
use crate::job::Job;

const THREADS: usize = 2;

/// Times either loading screen, from before the instance is created.
pub fn run(job: &Job, meter: &mut Meter, replays: bool, count: u32) -> Result<()> {
    let (entry, screen) = (pipewarm_workload::internal::load()?, &["screen_ms"]);
    if !replays {
        let gpu = meter.time(screen, || Gpu::with_entry(entry, &GpuOptions::default()))?;
        return meter.time(screen, || create(&gpu, THREADS, count));
    }
    let settings = Settings::new(&job.options()).replay_threads(THREADS);
    // SAFETY: the entry is the loader's.
    let (entry, hook) = unsafe { pipewarm_hook::hook(entry, settings) }?;
    let gpu = meter.time(screen, || Gpu::with_entry(entry, &GpuOptions::default()))?;
    let progress = meter.time(screen, || hook.replay().wait());
    ensure!(
        [progress.done, progress.skipped + progress.failed] == [count.into(), 0],
        "{progress:?}"
    );
    meter.time(&["after_ms"], || create(&gpu, 1, count))?;
    let counts = hook.counts();
    meter.add("pipelines", counts.pipelines as f64);
    meter.add(
        "compiled_after",
        (counts.pipelines - counts.from_shards) as f64,
    );
    Ok(())
}

fn create(gpu: &Gpu, threads: usize, count: u32) -> Result<()> {
    // SAFETY: the workload is dropped before `gpu`.
    let (workload, next) = (unsafe { Workload::new(gpu.device()) }?, AtomicU32::new(0));
    let work = || {
        for number in std::iter::repeat_with(|| next.fetch_add(1, Relaxed))
            .take_while(|number| *number < count)
        {
            // SAFETY: a null cache is allowed, and the pipeline is never used.
            unsafe {
                gpu.device().destroy_pipeline(
                    workload.create(number, vk::PipelineCache::null()).unwrap(),
                    None,
                )
            };
        }
    };
    thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
    Ok(())
}
