//! What one process is asked to do.

use std::collections::BTreeMap;
use std::env;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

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
    /// `fs::read` and `fs::write`, with an `fsync` of the file.
    NaiveSynced,
    /// `vkCreatePipelineCache` on bytes already in memory.
    Floor,
    /// No cache, under pipewarm's layer.
    Layer,
    /// No cache, under pipewarm's layer with recording off.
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

/// What a game creates, and how fast.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Play {
    /// The sample pipelines, in order.
    pub numbers: Vec<u32>,
    /// The least time from the start of one creation to the start of its thread's next.
    pub frame: Duration,
    /// How many threads share the creations.
    pub threads: usize,
    /// How many more threads spin meanwhile, at normal priority.
    pub busy_threads: usize,
}

/// One call that created a sample pipeline, on `CLOCK_MONOTONIC`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Creation {
    pub number: u32,
    pub start: Duration,
    pub end: Duration,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Work {
    /// Open, create pipelines `0..old` and `new` that no fixture has, and shut down.
    Start {
        contender: Contender,
        old: u32,
        new: u32,
    },
    /// A start through wgpu.
    Wgpu { contender: Contender, count: u32 },
    /// Create a device and pipelines, with no call to pipewarm.
    Unchanged {
        contender: Contender,
        pipelines: Pipelines,
        threads: u32,
    },
    /// Have `count` pipelines ready, on two threads: by the hook's replay, or by compiling them.
    LoadingScreen { replays: bool, count: u32 },
    /// Play with no call to pipewarm, and write [`Job::creations`].
    Play(Play),
    /// Create the shaders of `count` sample pipelines as shader objects, with no call to pipewarm.
    ShaderObjects { contender: Contender, count: u32 },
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
    /// Create `count` stored pipelines on two threads, as [`Contender::Floor`] or [`Contender::Shards`].
    ShardThreads {
        contender: Contender,
        autosaves: bool,
        count: u32,
    },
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

    /// A command for a process that does it on `driver`, and prints its [`Metrics`].
    pub fn command(&self, driver: Driver) -> Result<Command> {
        let mut command = driver.command(env::current_exe()?)?;
        command.env(VARIABLE, serde_json::to_string(self)?);
        Ok(command)
    }

    /// Runs it in a new process on `driver`.
    pub fn run(&self, driver: Driver) -> Result<Metrics> {
        let mut command = self.command(driver)?;
        if let Work::Start {
            contender: Contender::Driver,
            ..
        }
        | Work::ShaderObjects {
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
        }
        | Work::ShaderObjects {
            contender: contender @ Contender::Layer,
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

    /// The file that lists each [`Creation`] of a [`Play`].
    pub fn creations(&self) -> PathBuf {
        self.dir.join("creations.json")
    }

    /// The naive contenders' file.
    pub fn blob(&self) -> PathBuf {
        self.dir.join("blob.bin")
    }
}
