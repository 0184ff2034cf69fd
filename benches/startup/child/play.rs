//! A game that knows nothing of pipewarm, and creates pipelines at a given pace.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{fs, hint, iter, thread};

use anyhow::Result;
use ash::vk;
use pipewarm_workload::{Gpu, GpuOptions, Workload};

use super::Meter;
use crate::job::{Creation, Job, Play};

pub fn run(job: &Job, meter: &mut Meter, play: &Play) -> Result<()> {
    let is_over = AtomicBool::new(false);
    let spin = || {
        while !is_over.load(Relaxed) {
            hint::spin_loop();
        }
    };
    let creations = thread::scope(|scope| {
        for _ in 0..play.busy_threads {
            scope.spawn(spin);
        }
        let creations = create_all(meter, play);
        is_over.store(true, Relaxed);
        creations
    })?;
    Ok(fs::write(
        job.creations(),
        serde_json::to_string(&creations)?,
    )?)
}

fn create_all(meter: &mut Meter, play: &Play) -> Result<Vec<Creation>> {
    let gpu = meter.time(&["total_ms"], || Gpu::new(&GpuOptions::default()))?;
    // SAFETY: the workload is dropped before `gpu`.
    let (workload, next) = (unsafe { Workload::new(gpu.device()) }?, AtomicUsize::new(0));
    let create = |&number: &u32| {
        let start = now();
        // SAFETY: a null cache is allowed.
        let pipeline = unsafe { workload.create(number, vk::PipelineCache::null()) }?;
        let end = now();
        // SAFETY: the pipeline is this device's, and was never used.
        unsafe { gpu.device().destroy_pipeline(pipeline, None) };
        thread::sleep((start + play.frame).saturating_sub(now()));
        Ok(Creation { number, start, end })
    };
    let share = || -> Result<Vec<_>> {
        iter::from_fn(|| play.numbers.get(next.fetch_add(1, Relaxed)))
            .map(create)
            .collect()
    };
    meter.time(&["total_ms"], || {
        thread::scope(|scope| {
            let threads: Vec<_> = (0..play.threads).map(|_| scope.spawn(share)).collect();
            let shares = threads
                .into_iter()
                .map(|it| it.join().expect("a creating thread panicked"));
            Ok(shares.collect::<Result<Vec<_>>>()?.concat())
        })
    })
}

/// The time on the clock of the fault layer's log.
fn now() -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is valid for the write.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
