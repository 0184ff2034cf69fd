//! `pipewarm bench`: a first launch on a new driver, against a cold start and a warm one. Each is
//! a process of its own.

mod stages;

use std::path::Path;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value, json};

use super::start::DEFAULT_COUNT;
use crate::failure::Failure;
use crate::output::{Reply, counted};
use crate::{child, driver_cache, files};
pub use stages::{ChildArgs, run_child};

#[derive(clap::Args)]
pub struct Args {
    /// How many pipelines each start creates
    #[arg(long, value_name = "N", default_value_t = DEFAULT_COUNT)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    count: u32,
}

pub fn run(args: &Args) -> Result<Reply, Failure> {
    let dir = files::temporary_folder("pipewarm-bench-")?;
    let measure = |title, stage| Start::measure(title, stage, dir.path(), args.count);
    let cold = measure("Cold start", "start")?;
    let warm = measure("Warm start", "start")?;
    measure("Recording", "record")?;
    let new_driver = measure("New driver", "play")?;
    let replayed = measure("Replay", "replay")?;
    let bench = Bench {
        count: args.count,
        cold,
        warm,
        new_driver,
        replayed,
    };
    Ok(Reply::success(bench.text(), bench.json()))
}

/// What one child reported.
struct Start {
    device: String,
    driver: String,
    loaded: bool,
    hits: Option<u64>,
    open_ms: f64,
    create_ms: f64,
    replay_ms: Option<f64>,
    stalls: Option<u64>,
}

impl Start {
    fn measure(title: &'static str, stage: &str, dir: &Path, count: u32) -> Result<Self, Failure> {
        let mut command = child::command("bench-child")?;
        command
            .args([stage, &count.to_string()])
            .arg(dir)
            .env_remove("PIPEWARM_DIR")
            .env_remove("PIPEWARM_DISABLE");
        // The bar appears with the first pipeline, so what the driver prints on loading cannot break it.
        let (mut bar, mut last) = (None, Value::Null);
        let exit = child::run(&mut command, |message| match message.get("created") {
            Some(_) => bar.get_or_insert_with(|| progress_bar(title, count)).inc(1),
            None => last = message,
        })?;
        drop(bar);

        if let Some(failure) = Failure::from_child(&last, exit) {
            return Err(failure);
        }
        Self::from_message(&last)
            .filter(|_| exit.success())
            .ok_or_else(|| Failure::bad_call(format!("{title}: the driver crashed ({exit})")))
    }

    fn from_message(message: &Value) -> Option<Self> {
        let start = &message["start"];
        Some(Self {
            device: message["device"].as_str()?.into(),
            driver: message["driver"].as_str()?.into(),
            loaded: start["load"] == "warm",
            hits: start["hits"].as_u64(),
            open_ms: start["open_ms"].as_f64()?,
            create_ms: start["create_ms"].as_f64()?,
            replay_ms: start["replay_ms"].as_f64(),
            stalls: start["stalls"].as_u64(),
        })
    }

    /// The time to open the cache and create the pipelines, rounded to the microsecond like both.
    fn total_ms(&self) -> f64 {
        ((self.open_ms + self.create_ms) * 1e3).round() / 1e3
    }

    fn text(&self, count: u32) -> String {
        let hits = match self.hits {
            Some(hits) => format!("{hits} of {count} hits"),
            None => "hits unknown".into(),
        };
        format!("{:.1} ms, {hits}", self.total_ms())
    }

    fn json(&self) -> Value {
        json!({
            "hits": self.hits,
            "open_ms": self.open_ms,
            "create_ms": self.create_ms,
            "total_ms": self.total_ms(),
        })
    }
}

fn progress_bar(title: &'static str, count: u32) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len} pipelines");
    ProgressBar::new(count.into())
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(title)
        .with_finish(ProgressFinish::AndClear)
}

struct Bench {
    count: u32,
    cold: Start,
    warm: Start,
    /// Play that had no compiled cache, while replay worked from the recipes.
    new_driver: Start,
    /// A start that had no compiled cache, and replayed the recipes first.
    replayed: Start,
}

impl Bench {
    /// Cold time over warm time, or `None` if the driver caches nothing and the ratio is noise.
    fn speed_up(&self) -> Option<f64> {
        let ratio = self.cold.total_ms() / self.warm.total_ms();
        (self.warm.loaded && self.warm.hits != Some(0)).then(|| (ratio * 10.0).round() / 10.0)
    }

    fn driver_cache_off(&self) -> bool {
        driver_cache::is_known_off(&self.cold.driver) && self.cold.hits.unwrap_or(0) == 0
    }

    fn text(&self) -> String {
        let Self {
            count,
            cold,
            warm,
            new_driver,
            replayed,
        } = self;
        let speed_up = match self.speed_up() {
            Some(ratio) => format!("{ratio:.1} times"),
            None => "none: this driver caches nothing, so every start compiles".into(),
        };
        let driver_cache = if self.driver_cache_off() {
            "The driver's own disk cache was off."
        } else {
            "The driver's own disk cache may have been on, which would shorten the cold start."
        };
        format!(
            "Device      {}\n\
             Driver      {}\n\
             New driver  {:.1} ms, {} of {count} stalled, with nothing run first\n\
             After warm  {}, after {:.1} ms of replay on every core\n\
             Cold start  {}\n\
             Warm start  {}\n\
             Speed-up    {speed_up}\n\n\
             Each time is that of opening the cache and creating {}.\n\
             The first two had only recipes, as after a driver update. The first created one\n\
             pipeline every {} ms, and stalled when it compiled one or waited for replay to.\n\
             The speed-up is the warm start's, over the cold one.\n\
             {driver_cache}",
            cold.device,
            cold.driver,
            new_driver.total_ms(),
            new_driver.stalls.unwrap_or_default(),
            replayed.text(*count),
            replayed.replay_ms.unwrap_or_default(),
            cold.text(*count),
            warm.text(*count),
            counted((*count).into(), "pipeline"),
            stages::FRAME.as_millis(),
        )
    }

    fn json(&self) -> Value {
        let mut replayed = self.replayed.json();
        replayed["replay_ms"] = self.replayed.replay_ms.into();
        let mut new_driver = self.new_driver.json();
        new_driver["stalls"] = self.new_driver.stalls.into();
        json!({
            "device": self.cold.device,
            "driver": self.cold.driver,
            "pipelines": self.count,
            "cold": self.cold.json(),
            "warm": self.warm.json(),
            "caches": self.speed_up().is_some(),
            "speed_up": self.speed_up(),
            "driver_cache_off": self.driver_cache_off(),
            "replayed": replayed,
        "new_driver": new_driver,
        })
    }
}
