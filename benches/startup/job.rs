//! What one process is asked to do.

use std::collections::BTreeMap;
use std::env;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use xtask::drivers::Driver;

const VARIABLE: &str = "PIPEWARM_BENCH_JOB";

/// What a process measured. Names end in their unit.
pub type Metrics = BTreeMap<String, f64>;

/// Who keeps the pipelines between runs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Contender {
    /// No cache at all.
    None,
    /// Mesa's own disk cache, with no application cache.
    Driver,
    /// `fs::read` and `fs::write`.
    Naive,
    /// The same, with an `fsync` of the file.
    NaiveSynced,
    /// `vkCreatePipelineCache` on bytes already in memory.
    Floor,
    /// No cache, under pipewarm's layer.
    Layer,
    /// The same, with recording off.
    LayerNotRecording,
    Pipewarm,
    /// pipewarm, opened in the background.
    Background,
    /// `ShardedCache`, with each pipeline's number as its key.
    Shards,
}

/// `count` pipelines, spread evenly over `of` samples or tiny compute pipelines.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Pipelines {
    pub tiny: bool,
    pub count: u32,
    pub of: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Work {
    /// Open, create pipelines `0..old` and `new` that no fixture has, and shut down.
    Start {
        contender: Contender,
        old: u32,
        new: u32,
    },
    /// The same through wgpu.
    Wgpu { contender: Contender, count: u32 },
    /// Create a device and pipelines, with no call to pipewarm.
    Unchanged {
        contender: Contender,
        pipelines: Pipelines,
        threads: u32,
    },
    /// Have `count` pipelines ready, on two threads: by the hook's replay, or by compiling them.
    LoadingScreen { replays: bool, count: u32 },
    /// Compile from pipeline 0 until the cache has this size.
    Fill { bytes: u64 },
    /// Open, create `count` pipelines on several threads, and close.
    Threads {
        workers: bool,
        threads: u32,
        count: u32,
    },
    /// Make a `side` by `side` grid of shader combinations from cold.
    Grid { libraries: bool, side: u32 },
    /// Compile `count` pipelines into shards.
    FillShards { count: u32 },
    /// Create `count` pipelines from their shards' bytes, already in memory, with raw calls alone.
    ShardFloor { count: u32 },
    /// Add four pipelines to the shards in each of `runs` runs.
    GrowShards { runs: u32 },
    /// Create `count` states of one shader under one key.
    ShardStates { count: u32 },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub work: Work,
    pub dir: PathBuf,
}

impl Job {
    pub fn of_this_process() -> Result<Option<Self>> {
        Ok(env::var(VARIABLE)
            .ok()
            .map(|job| serde_json::from_str(&job))
            .transpose()?)
    }

    /// Runs it in a new process on `driver`.
    pub fn run(&self, driver: Driver) -> Result<Metrics> {
        let mut command = Command::new(env::current_exe()?);
        driver.apply(&mut command)?;
        command.env(VARIABLE, serde_json::to_string(self)?);
        if let Work::Start {
            contender: Contender::Driver,
            ..
        } = self.work
        {
            command
                .env_remove("MESA_SHADER_CACHE_DISABLE")
                .env("MESA_SHADER_CACHE_DIR", &self.dir);
        }
        if let Work::Unchanged {
            contender: contender @ (Contender::Layer | Contender::LayerNotRecording),
            ..
        } = self.work
        {
            xtask::layer::enable(&mut command, &self.dir, "bench")?;
            command.env(
                "PIPEWARM_RECORD",
                if contender == Contender::Layer {
                    "1"
                } else {
                    "0"
                },
            );
        }
        let output = xtask::shell::output(&mut command).with_context(|| format!("{self:?}"))?;
        Ok(serde_json::from_str(&output)?)
    }

    pub fn options(&self) -> pipewarm_ash::Options {
        pipewarm_ash::Options::for_app("", "bench").dir(&self.dir)
    }

    /// The naive contenders' file.
    pub fn blob(&self) -> PathBuf {
        self.dir.join("blob.bin")
    }
}
