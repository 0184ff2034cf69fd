//! `pipewarm start`: what an engine does between launch and exit.

use std::ops::Range;
use std::time::{Duration, Instant};
use std::{panic, thread};

use ash::vk;
use pipewarm_ash::{LinkState, Linker, Options, Reason, Report, Saved, WarmUp, WarmUpList};
use pipewarm_workload::{Gpu, GpuOptions, PipelineInfo, Workload};
use serde_json::{Value, json};

use crate::either_cache::Cache;
use crate::failure::Failure;
use crate::location::Location;
use crate::output::{Reply, counted, lossy, ms, note};

pub const DEFAULT_COUNT: u32 = 200;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pub location: Location,
    /// The number of the first pipeline; each number is the same pipeline in every run
    #[arg(long, value_name = "N", default_value_t = 0)]
    first: u32,
    /// How many pipelines to create
    #[arg(long, value_name = "N", default_value_t = DEFAULT_COUNT)]
    count: u32,
    /// First compile every pipeline that earlier starts recorded, on any GPU or driver
    #[arg(long)]
    warm_up: bool,
    /// Link the graphics pipelines from pipeline libraries, where the device can
    #[arg(long)]
    libraries: bool,
    /// Keep each pipeline in a shard of its own, with its number as the key
    #[arg(long)]
    shards: bool,
}

pub fn run(args: &Args) -> Result<Reply, Failure> {
    let Args { first, count, .. } = *args;
    let end = first.checked_add(count).ok_or_else(|| {
        Failure::bad_call(format!(
            "--first {first} plus --count {count} is over {}",
            u32::MAX
        ))
    })?;
    let config = StartConfig {
        pipelines: first..end,
        warm_up: args.warm_up,
        libraries: args.libraries,
        shards: args.shards,
        ..StartConfig::new(args.location.options())
    };
    let gpu = Gpu::new(&GpuOptions::default().libraries(args.libraries))?;
    let outcome = config.run(&gpu, || {})?;
    Ok(Reply::success(outcome.text(), outcome.json()))
}

/// What one start opens and creates.
pub struct StartConfig {
    pub options: Options,
    pub pipelines: Range<u32>,
    pub warm_up: bool,
    pub libraries: bool,
    pub shards: bool,
}

impl StartConfig {
    pub fn new(options: Options) -> Self {
        Self {
            options,
            pipelines: 0..DEFAULT_COUNT,
            warm_up: false,
            libraries: false,
            shards: false,
        }
    }

    /// Runs the start, and calls `progress` after each pipeline, outside the timed spans. A cache
    /// that cannot be loaded or saved is reported, and does not fail the start.
    pub fn run(&self, gpu: &Gpu, mut progress: impl FnMut()) -> Result<Outcome, Failure> {
        // SAFETY: the workload is dropped before the borrow of `gpu` ends.
        let workload = unsafe { Workload::new(gpu.device()) }?;
        let list = WarmUpList::open(&self.options)?;
        // SAFETY: the cache is closed or dropped before the borrow of `gpu` ends.
        let (cache, open) = timed(|| unsafe { Cache::open(gpu, &self.options, self.shards) });
        let cache = cache?;
        let report = cache.report().clone();
        if is_unexpectedly_cold(&report) {
            note(&report);
        }

        // SAFETY: the cache was opened on `gpu`, and the linker is dropped before the workload.
        let linker = self.libraries.then(|| unsafe { cache.linker(gpu) });
        let engine = Engine {
            gpu,
            workload: &workload,
            cache: &cache,
            linker: linker.as_ref(),
        };
        let mut warmed = None;
        if self.warm_up {
            warmed = Some(engine.warm_up(&list));
        }
        let hits_before = cache.stats().hits;
        let (mut create, mut linked) = (Duration::ZERO, 0);
        for number in self.pipelines.clone() {
            let (was_linked, time) = engine.create(number)?;
            create += time;
            linked += u32::from(was_linked);
            list.record(number.to_string().as_bytes())?;
            progress();
        }
        let hits = cache.stats().hits.zip(hits_before);
        engine.finish_links();

        let (saved, save) = close(cache, list);
        Ok(Outcome {
            report,
            pipelines: self.pipelines.end - self.pipelines.start,
            hits: hits.map(|(after, before)| after - before),
            saved,
            open,
            create,
            save,
            warmed,
            linked: self.libraries.then_some(linked),
        })
    }
}

/// Whether a load was cold for a cause other than a first start.
fn is_unexpectedly_cold(report: &Report) -> bool {
    !matches!(report.reason(), None | Some(Reason::NoFile))
}

/// Returns what the save did, unless it failed, and how long closing the cache took.
fn close(cache: Cache, list: WarmUpList) -> (Option<Saved>, Duration) {
    // The list and the cache close in parallel, so a stuck lock costs one timeout and not two.
    let list = thread::spawn(|| list.close());
    let (saved, time) = timed(|| cache.close());
    if let Err(error) = &saved {
        note(format_args!("the cache was not saved: {error}"));
    }
    if let Err(error) = list.join().unwrap_or_else(|why| panic::resume_unwind(why)) {
        note(format_args!("the warm-up list was not saved: {error}"));
    }
    (saved.ok(), time)
}

/// The objects that pipelines are created with. All belong to one device.
struct Engine<'a> {
    gpu: &'a Gpu,
    workload: &'a Workload,
    cache: &'a Cache,
    linker: Option<&'a Linker>,
}

impl Engine<'_> {
    /// Creates one pipeline. Returns whether it was linked from parts, and the time that it took.
    fn create(&self, number: u32) -> Result<(bool, Duration), Failure> {
        let outcome = self
            .workload
            .describe(number, |info| match (info, self.linker) {
                (PipelineInfo::Graphics { info, parts }, Some(linker)) => {
                    // SAFETY: the create info is valid, its keys name its parts, and the workload
                    // outlives the linker.
                    let (pipeline, time) = timed(|| unsafe { linker.link(info, parts) });
                    let state = pipeline.map_err(|error| error.to_string())?.state();
                    Ok((state != LinkState::Whole, time))
                }
                _ => match self.create_whole(number, info) {
                    Ok(time) => Ok((false, time)),
                    Err(result) => Err(format!("{result:?}")),
                },
            });
        outcome.map_err(|cause| {
            Failure::bad_call(format!(
                "the driver could not create pipeline {number}: {cause}"
            ))
        })
    }

    /// Creates and destroys one pipeline, and returns the time that creating it took.
    fn create_whole(&self, number: u32, info: PipelineInfo<'_>) -> Result<Duration, vk::Result> {
        // SAFETY: the workload's create infos are valid for the cache's device.
        let (created, time) = timed(|| unsafe { self.cache.create(number, info) });
        for pipeline in created? {
            // SAFETY: the pipeline is this device's, and was never used.
            unsafe { self.gpu.device().destroy_pipeline(pipeline, None) };
        }
        Ok(time)
    }

    /// Lets the optimised links reach the cache, then destroys the linker's pipelines, so that one
    /// that is asked for again is created and counted again.
    fn finish_links(&self) {
        if let Some(linker) = self.linker {
            linker.wait_idle();
            linker.release_all_pipelines();
            // SAFETY: no command buffer was submitted, so no pipeline is in use.
            unsafe { linker.frames_finished(linker.begin_frame()) };
        }
    }

    /// Runs the list, whose keys are pipeline numbers in decimal. Returns the number of keys run.
    fn warm_up(&self, list: &WarmUpList) -> usize {
        if is_unexpectedly_cold(list.report()) {
            note(format_args!("the warm-up list is {}", list.report()));
        }
        let create = |key: &[u8]| {
            let number = str::from_utf8(key).ok().and_then(|key| key.parse().ok());
            let number = number.ok_or_else(|| Failure::bad_call("it is no pipeline's number"))?;
            self.create(number).map(drop)
        };
        let progress =
            thread::scope(|scope| WarmUp::start_scoped(scope, list.keys(), 0, create).wait());
        self.finish_links();
        if progress.failed > 0 {
            let (failed, done) = (progress.failed, progress.done);
            note(format_args!("{failed} of {done} warm-up keys failed"));
        }
        progress.done
    }
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let began = Instant::now();
    (work(), began.elapsed())
}

/// What a start did.
pub struct Outcome {
    report: Report,
    pipelines: u32,
    hits: Option<u64>,
    /// What the save did, or `None` if it failed.
    pub saved: Option<Saved>,
    open: Duration,
    create: Duration,
    save: Duration,
    warmed: Option<usize>,
    linked: Option<u32>,
}

impl Outcome {
    pub fn json(&self) -> Value {
        let mut json = json!({
            "load": if self.report.is_warm() { "warm" } else { "cold" },
            "reason": self.report.reason().map(|reason| reason.to_string()),
            "path": self.report.path().map(lossy),
            "pipelines": self.pipelines,
            "hits": self.hits,
            "saved": self.saved == Some(Saved::Written),
            "open_ms": ms(self.open),
            "create_ms": ms(self.create),
            "save_ms": ms(self.save),
        });
        if let Some(warmed) = self.warmed {
            json["warmed"] = warmed.into();
        }
        if let Some(linked) = self.linked {
            json["linked"] = linked.into();
        }
        json
    }

    fn text(&self) -> String {
        let load = match self.report.reason() {
            None => self.report.to_string(),
            Some(reason) => format!("cold: {reason}"),
        };
        let mut lines = vec![format!("Open     {load}")];
        if let Some(warmed) = self.warmed {
            lines.push(format!("Warm-up  {}", counted(warmed as u64, "key")));
        }
        lines.push(format!(
            "Create   {} in {:.1} ms, {}",
            counted(self.pipelines.into(), "pipeline"),
            ms(self.create),
            hits_text(self.hits)
        ));
        if let Some(linked) = self.linked {
            let linked = counted(linked.into(), "pipeline");
            lines.push(format!("Link     {linked} from libraries"));
        }
        let saved = match self.saved {
            Some(Saved::Written) => "saved",
            Some(Saved::Unchanged) => "nothing new to save",
            Some(_) => "saving is off",
            None => "not saved",
        };
        lines.push(format!("Close    {saved}, {:.1} ms", ms(self.save)));
        if let Some(path) = self.report.path() {
            lines.push(format!("File     {}", path.display()));
        }
        lines.join("\n")
    }
}

fn hits_text(hits: Option<u64>) -> String {
    hits.map_or_else(|| "hits unknown".into(), |hits| counted(hits, "hit"))
}
