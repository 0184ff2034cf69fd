//! `pipewarm start`: what an engine does between launch and exit.

use std::ops::Range;
use std::time::{Duration, Instant};
use std::{panic, slice, thread};

use ash::vk;
use pipewarm_ash::{
    DeviceOptions, Error, Options, PipelineCache, Reason, Report, Saved, WarmUp, WarmUpList,
};
use pipewarm_workload::{Gpu, GpuOptions, PipelineInfo, Workload};
use serde_json::{Value, json};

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
}

pub fn run(args: &Args) -> Result<Reply, Failure> {
    let Args { first, count, .. } = *args;
    let end = first.checked_add(count).ok_or_else(|| {
        Failure::bad_call(format!(
            "--first {first} plus --count {count} is over {}",
            u32::MAX
        ))
    })?;
    let plan = Plan {
        pipelines: first..end,
        warm_up: args.warm_up,
        ..Plan::new(args.location.options())
    };
    let gpu = Gpu::new(&GpuOptions::default())?;
    let outcome = plan.run(&gpu, || {})?;
    Ok(Reply::fine(outcome.text(), outcome.json()))
}

/// One start.
pub struct Plan {
    pub options: Options,
    pub pipelines: Range<u32>,
    pub warm_up: bool,
}

impl Plan {
    pub fn new(options: Options) -> Self {
        Self {
            options,
            pipelines: 0..DEFAULT_COUNT,
            warm_up: false,
        }
    }

    /// Calls `progress` after each pipeline, outside the timed spans. Nothing that happens to the
    /// cache is a failure.
    pub fn run(&self, gpu: &Gpu, mut progress: impl FnMut()) -> Result<Outcome, Failure> {
        // SAFETY: the workload is dropped before the borrow of `gpu` ends.
        let workload = unsafe { Workload::new(gpu.device()) }?;
        let list = WarmUpList::open(&self.options)?;
        // SAFETY: the cache is closed or dropped before the borrow of `gpu` ends.
        let (cache, open) = timed(|| unsafe { open_cache(gpu, &self.options) });
        let cache = cache?;
        let report = cache.report().clone();
        if is_troubled(&report) {
            note(&report);
        }

        let engine = Engine {
            gpu,
            workload: &workload,
            cache: &cache,
        };
        let warmed = self.warm_up.then(|| engine.warm_up(&list));
        let hits_before = cache.stats().hits;
        let mut create = Duration::ZERO;
        for number in self.pipelines.clone() {
            create += engine.create(number)?;
            list.record(number.to_string().as_bytes())?;
            progress();
        }
        let hits = cache.stats().hits.zip(hits_before);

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
        })
    }
}

/// # Safety
///
/// The cache is closed or dropped before `gpu` is.
pub unsafe fn open_cache(gpu: &Gpu, options: &Options) -> Result<PipelineCache, Error> {
    // SAFETY: this is the create info that the device was made with.
    let device_options = gpu
        .with_create_info(|info| unsafe { DeviceOptions::default().enabled_in(info) })
        .api_version(gpu.api_version());
    let (instance, physical) = (gpu.instance(), gpu.physical_device());
    // SAFETY: the handles belong together, and the caller vouches for their lifetime.
    unsafe { PipelineCache::open_with(instance, physical, gpu.device(), options, &device_options) }
}

/// Whether a load was cold for a cause other than a first start.
fn is_troubled(report: &Report) -> bool {
    !matches!(report.reason(), None | Some(Reason::NoFile))
}

/// Returns what the save did, unless it failed, and how long closing the cache took.
fn close(cache: PipelineCache, list: WarmUpList) -> (Option<Saved>, Duration) {
    // Side by side, so that a lock that is never released costs one timeout and not two.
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

/// What pipelines are made with, all of one device.
struct Engine<'a> {
    gpu: &'a Gpu,
    workload: &'a Workload,
    cache: &'a PipelineCache,
}

impl Engine<'_> {
    /// Creates and destroys one pipeline, and returns the time that creating it took.
    fn create(&self, number: u32) -> Result<Duration, Failure> {
        // SAFETY: the workload's create infos are valid for the cache's device.
        let (created, time) = self.workload.describe(number, |info| unsafe {
            timed(|| match info {
                PipelineInfo::Graphics { info, .. } => self
                    .cache
                    .create_graphics_pipelines(slice::from_ref(info), None),
                PipelineInfo::Compute(info) => self
                    .cache
                    .create_compute_pipelines(slice::from_ref(info), None),
            })
        });
        for pipeline in created.map_err(|(_, result)| not_created(number, result))? {
            // SAFETY: the pipeline is this device's, and was never used.
            unsafe { self.gpu.device().destroy_pipeline(pipeline, None) };
        }
        Ok(time)
    }

    /// Runs the list, whose keys are pipeline numbers in decimal. Returns the number of keys run.
    fn warm_up(&self, list: &WarmUpList) -> usize {
        if is_troubled(list.report()) {
            note(format_args!("the warm-up list is {}", list.report()));
        }
        let create = |key: &[u8]| {
            let number = str::from_utf8(key).ok().and_then(|key| key.parse().ok());
            let number = number.ok_or_else(|| Failure::bad_call("it is no pipeline's number"))?;
            self.create(number).map(drop)
        };
        let progress =
            thread::scope(|scope| WarmUp::start_scoped(scope, list.keys(), 0, create).wait());
        if progress.failed > 0 {
            note(format_args!(
                "{} of {} warm-up keys failed",
                progress.failed, progress.done
            ));
        }
        progress.done
    }
}

fn not_created(number: u32, result: vk::Result) -> Failure {
    Failure::bad_call(format!(
        "the driver could not create pipeline {number}: {result:?}"
    ))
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
    /// `None` if the save failed.
    pub saved: Option<Saved>,
    open: Duration,
    create: Duration,
    save: Duration,
    warmed: Option<usize>,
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
