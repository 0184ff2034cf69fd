//! The processes that `bench` runs, one after another in one folder.

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use ash::vk;
use pipewarm_ash::Options;
use pipewarm_hook::{Hook, Settings};
use pipewarm_workload::internal::load;
use pipewarm_workload::{Gpu, GpuOptions, Workload};
use serde_json::{Value, json};

use crate::child;
use crate::commands::start::StartConfig;
use crate::failure::Failure;
use crate::output::ms;

/// The game in [`Stage::Play`] starts one creation in each frame of this length.
pub const FRAME: Duration = Duration::from_millis(16);

#[derive(Clone, Copy, clap::ValueEnum)]
enum Stage {
    Start,
    /// A start under the hook, to record recipes. The cache is warm by now, so nothing compiles.
    Record,
    /// Play from the recipes alone, with the default settings.
    Play,
    /// A start after all the recipes have been replayed.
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
        // A new content version hides the compiled data and keeps the recipes, as a new driver does.
        Stage::Play => played(&options.content_version(1), args.count),
        Stage::Replay => replayed(&options.content_version(2), args.count),
    }?;
    child::send(&json!({ "device": gpu.name(), "driver": gpu.driver(), "start": start }));
    Ok(())
}

fn hooked(settings: Settings) -> Result<(Gpu, Hook), Failure> {
    // SAFETY: `load` returns the system's Vulkan loader, so the entry's functions are valid.
    let (entry, hook) = unsafe { pipewarm_hook::hook(load()?, settings) }?;
    Ok((Gpu::with_entry(entry, &GpuOptions::default())?, hook))
}

fn report_progress() {
    child::send(&json!({ "created": 1 }));
}

fn start(gpu: Gpu, options: Options, count: u32) -> Result<(Gpu, Value), Failure> {
    let config = StartConfig {
        pipelines: 0..count,
        ..StartConfig::new(options)
    };
    let outcome = config.run(&gpu, report_progress)?;
    // A failed save is an error, or a full disk would look like a driver that caches nothing.
    if outcome.saved.is_none() {
        return Err(Failure::bad_call(
            "no warm start can be measured, since the cache could not be saved",
        ));
    }
    Ok((gpu, outcome.json()))
}

fn played(options: &Options, count: u32) -> Result<(Gpu, Value), Failure> {
    let (gpu, hook) = hooked(Settings::new(options))?;
    create_all(&gpu, count, |started| {
        report_progress();
        thread::sleep(FRAME.saturating_sub(started.elapsed()));
    })?;
    let (mut start, counts) = (hooked_start(&hook), hook.counts());
    start["stalls"] = (counts.pipelines - counts.from_shards + counts.waited_for_replay).into();
    Ok((gpu, start))
}

fn replayed(options: &Options, count: u32) -> Result<(Gpu, Value), Failure> {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let (gpu, hook) = hooked(Settings::new(options).replay_threads(cores))?;
    let (started, mut shown) = (Instant::now(), 0);
    let progress = loop {
        let progress = hook.replay().progress();
        (shown..progress.done).for_each(|_| report_progress());
        shown = progress.done;
        if progress.finished {
            break progress;
        }
        thread::sleep(Duration::from_millis(2));
    };
    let replay = started.elapsed();
    let compiled = progress.done - progress.skipped - progress.failed;
    if compiled != u64::from(count) {
        return Err(Failure::bad_call(format!(
            "only {compiled} of {count} recipes were replayed"
        )));
    }
    create_all(&gpu, count, |_| {})?;
    let mut start = hooked_start(&hook);
    start["replay_ms"] = ms(replay).into();
    Ok((gpu, start))
}

/// Creates the pipelines with no cache, and calls `after_each` with the time at which each began.
fn create_all(gpu: &Gpu, count: u32, after_each: impl Fn(Instant)) -> Result<(), Failure> {
    // SAFETY: the workload is dropped before the borrow of `gpu` ends.
    let workload = unsafe { Workload::new(gpu.device()) }?;
    for number in 0..count {
        let started = Instant::now();
        // SAFETY: a null cache is allowed.
        let pipeline = unsafe { workload.create(number, vk::PipelineCache::null()) };
        let cause = |why| format!("the driver could not create pipeline {number}: {why:?}");
        let pipeline = pipeline.map_err(cause).map_err(Failure::bad_call)?;
        // SAFETY: the pipeline is this device's, and was never used.
        unsafe { gpu.device().destroy_pipeline(pipeline, None) };
        after_each(started);
    }
    Ok(())
}

fn hooked_start(hook: &Hook) -> Value {
    let (counts, open) = (hook.counts(), hook.report().map(|report| report.elapsed()));
    json!({
        "hits": counts.from_shards,
        "open_ms": ms(open.unwrap_or_default()),
        "create_ms": ms(counts.time),
    })
}
