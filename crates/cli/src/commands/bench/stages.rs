//! The processes that `bench` runs, one after another in one folder.

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use ash::vk;
use pipewarm_ash::Options;
use pipewarm_hook::{Hook, Settings};
use pipewarm_workload::{Gpu, GpuOptions, Workload};
use serde_json::{Value, json};

use crate::child;
use crate::commands::start::Plan;
use crate::failure::Failure;
use crate::output::ms;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Stage {
    Start,
    /// The same under the hook. The cache is warm by now, so recording compiles nothing.
    Record,
    Replay,
}

#[derive(clap::Args)]
pub struct ChildArgs {
    stage: Stage,
    count: u32,
    dir: PathBuf,
}

/// Sends `created` for each pipeline, then the result.
pub fn run_child(args: &ChildArgs) -> Result<(), Failure> {
    let options = Options::for_app("", "bench").dir(&args.dir);
    let (gpu, start) = match args.stage {
        Stage::Start => start(Gpu::new(&GpuOptions::default())?, options, args.count),
        Stage::Record => start(hooked(Settings::new(&options))?.0, options, args.count),
        // Recipes belong to no content version, and whatever was compiled does.
        Stage::Replay => replayed(&options.content_version(1), args.count),
    }?;
    child::send(&json!({ "device": gpu.name(), "driver": gpu.driver(), "start": start }));
    Ok(())
}

fn hooked(settings: Settings) -> Result<(Gpu, Hook), Failure> {
    // SAFETY: the entry is the loader's.
    let (entry, hook) = unsafe { pipewarm_hook::hook(pipewarm_workload::load()?, settings) }?;
    Ok((Gpu::with_entry(entry, &GpuOptions::default())?, hook))
}

fn count_one() {
    child::send(&json!({ "created": 1 }));
}

fn start(gpu: Gpu, options: Options, count: u32) -> Result<(Gpu, Value), Failure> {
    let plan = Plan {
        pipelines: 0..count,
        ..Plan::new(options)
    };
    let outcome = plan.run(&gpu, count_one)?;
    // A full disk must not pass for a driver that caches nothing.
    if outcome.saved.is_none() {
        return Err(Failure::bad_call(
            "no warm start can be measured, since the cache could not be saved",
        ));
    }
    Ok((gpu, outcome.json()))
}

fn replayed(options: &Options, count: u32) -> Result<(Gpu, Value), Failure> {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let (gpu, hook) = hooked(Settings::new(options).replay_threads(cores))?;
    let (started, mut shown) = (Instant::now(), 0);
    let progress = loop {
        let progress = hook.replay().progress();
        (shown..progress.done).for_each(|_| count_one());
        shown = progress.done;
        if progress.finished {
            break progress;
        }
        thread::sleep(Duration::from_millis(2));
    };
    let replay = started.elapsed();
    let made = progress.done - progress.skipped - progress.failed;
    if made != u64::from(count) {
        return Err(Failure::bad_call(format!(
            "only {made} of {count} recipes were replayed"
        )));
    }
    // SAFETY: the workload is dropped before `gpu`, a null cache is allowed, and no pipeline is used.
    unsafe {
        let workload = Workload::new(gpu.device())?;
        for number in 0..count {
            let pipeline = workload.create(number, vk::PipelineCache::null());
            let cause = |why| format!("the driver could not create pipeline {number}: {why:?}");
            gpu.device()
                .destroy_pipeline(pipeline.map_err(cause).map_err(Failure::bad_call)?, None);
        }
    }
    let (counts, open) = (hook.counts(), hook.report().map(|report| report.elapsed()));
    let start = json!({
        "hits": counts.from_shards,
        "open_ms": ms(open.unwrap_or_default()),
        "create_ms": ms(counts.time),
        "replay_ms": ms(replay),
    });
    Ok((gpu, start))
}
