//! A temporary folder in which any version's command and layer run on a real driver.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;
use tempfile::TempDir;
use xtask::drivers::Driver;
use xtask::{layer, shell};

use super::build::Build;

/// How many pipelines a launch creates. Four sample pipelines include both graphics and compute.
pub const PIPELINES: u32 = 4;
/// The default cache folder in a sandbox.
pub const CACHES: &str = "cache/pipewarm";
/// The app of a launch: by default, the layer takes the program's name.
pub const APP: &str = "count_hits";

pub struct Sandbox(TempDir);

/// One run of `count_hits` under a layer.
#[derive(Clone, Copy)]
pub struct Launch<'a> {
    pub driver: Driver,
    /// The number of the first sample pipeline.
    pub first: u32,
    /// How long to wait for replay.
    pub wait_ms: u32,
    pub variable: Option<(&'a str, &'a str)>,
}

impl Launch<'_> {
    pub const DEFAULT: Self = Self {
        driver: Driver::Radv25,
        first: 0,
        wait_ms: 0,
        variable: None,
    };
    /// Every hit of such a launch comes from a stored shard.
    pub const NO_REPLAY: Self = Self {
        variable: Some(("PIPEWARM_REPLAY", "0")),
        ..Self::DEFAULT
    };
}

impl Sandbox {
    pub fn new() -> Result<Self> {
        Ok(Self(tempfile::tempdir()?))
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(relative)
    }

    pub fn command(&self, driver: Driver, program: &Path) -> Result<Command> {
        let mut command = driver.command(program)?;
        command
            .current_dir(&self.0)
            .env("XDG_CACHE_HOME", self.path("cache"));
        Ok(command)
    }

    /// What `pipewarm` prints for the words of `call` and `--json`, whatever its exit code.
    pub fn json(&self, build: &Build, call: &str) -> Result<Value> {
        let mut command = self.command(Driver::Radv25, &build.program)?;
        let output = command.args(call.split(' ')).arg("--json").output()?;
        serde_json::from_slice(&output.stdout)
            .with_context(|| format!("`{call}` printed no JSON: {output:?}"))
    }

    /// Runs `release`'s `count_hits` under the layer of `build`, and returns the hits.
    pub fn launch(&self, release: &Build, build: &Build, launch: Launch) -> Result<u32> {
        let manifest = self.path("layer.json");
        fs::write(
            &manifest,
            layer::manifest(&build.layer().to_string_lossy())?,
        )?;
        let mut command = self.command(launch.driver, &release.count_hits())?;
        command
            .args([launch.first, PIPELINES, launch.wait_ms].map(|it| it.to_string()))
            .env("VK_LAYER_PATH", manifest)
            // The name is spelled out, since it is released too.
            .env("VK_INSTANCE_LAYERS", "VK_LAYER_PIPEWARM_cache")
            .envs(launch.variable);
        Ok(shell::output(&mut command)?.trim().parse()?)
    }
}
