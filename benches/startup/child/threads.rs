//! Compiling on several threads: into one shared cache, or into a worker cache each.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;

use anyhow::Result;
use pipewarm_ash::PipelineCache;
use pipewarm_workload::{GpuOptions, PipelineInfo};

use super::{Engine, Meter};
use crate::job::Job;

pub fn run(job: &Job, meter: &mut Meter, workers: bool, threads: u32, count: u32) -> Result<()> {
    let engine = Engine::new(&GpuOptions::default())?;
    let cache = meter.time(&["total_ms"], || engine.open(job))?;
    meter.time(&["create_ms", "total_ms"], || {
        create(&engine, &cache, workers, threads, 0..count)
    });
    meter.time(&["total_ms"], || cache.close())?;
    Ok(())
}

/// Grows the cache to `bytes`, and writes its payload out for the naive contenders.
pub fn fill(job: &Job, meter: &mut Meter, bytes: u64) -> Result<()> {
    let engine = Engine::new(&GpuOptions::default())?;
    let cache = engine.open(job)?;
    let threads = thread::available_parallelism()?.get() as u32;
    let (mut count, mut target) = (0, 4);
    loop {
        create(&engine, &cache, false, threads, count..target);
        count = target;
        // SAFETY: the cache is this device's.
        let blob = unsafe { engine.device.get_pipeline_cache_data(cache.handle()) }?;
        if blob.len() as u64 >= bytes {
            cache.close()?;
            meter.add("pipelines", count.into());
            meter.add("size_mb", blob.len() as f64 / 1e6);
            return Ok(std::fs::write(job.blob(), blob)?);
        }
        target = (u64::from(count) * bytes).div_ceil(blob.len() as u64) as u32;
    }
}

fn create(
    engine: &Engine,
    cache: &PipelineCache,
    workers: bool,
    threads: u32,
    numbers: std::ops::Range<u32>,
) {
    let next = AtomicU32::new(numbers.start);
    let work = || {
        let mut worker = workers.then(|| cache.worker());
        let mine = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        for number in mine.take_while(|number| *number < numbers.end) {
            // SAFETY: the workload's create infos are valid.
            let created = engine.workload.describe(number, |info| unsafe {
                match (info, &mut worker) {
                    (PipelineInfo::Graphics { info, .. }, Some(own)) => {
                        own.create_graphics_pipelines(&[*info], None)
                    }
                    (PipelineInfo::Graphics { info, .. }, None) => {
                        cache.create_graphics_pipelines(&[*info], None)
                    }
                    (PipelineInfo::Compute(info), Some(own)) => {
                        own.create_compute_pipelines(&[*info], None)
                    }
                    (PipelineInfo::Compute(info), None) => {
                        cache.create_compute_pipelines(&[*info], None)
                    }
                }
            });
            engine.destroy(created.unwrap());
        }
    };
    thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
}
