//! Recording on one driver, and compiling ahead on another.

use std::path::{Path, PathBuf};
use std::{env, fs, mem};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xtask::drivers::Driver::{Radv22, Radv25, Radv25Shim};
use xtask::drivers::VENDORS;
use xtask::fault_layer::FaultLayer;
use xtask::once::recreate;
use xtask::programs::Program;
use xtask::shell::{self, cargo};

use super::Suite;
use crate::fixture::Fixture;
use crate::job::Contender::{self, Layer, LayerNotRecording};
use crate::job::{Job, Metrics, Pipelines, Work};
use crate::usage;

pub(super) fn all(tiny: bool, count: u32) -> Pipelines {
    Pipelines {
        tiny,
        count,
        of: count,
    }
}

impl Suite<'_> {
    pub(super) fn recipes(&mut self) -> Result<()> {
        for &driver in [Radv25].iter().chain(VENDORS) {
            self.driver = driver;
            self.update("recipes, update")?;
        }
        self.shipped_shards()?;
        self.driver = Radv25Shim;
        self.without_shards("recipes, ncnn", Program::Ncnn, self.scaled(120, 1))?;
        self.without_shards("recipes, pygfx", Program::Pygfx, self.scaled(80, 1))?;
        self.driver = Radv25;
        self.loading_screen("recipes, loading screen")?;
        self.recording("recipes, recording")?;
        self.ten_times("recipes, ten times", false, self.scaled(100, 1))?;
        self.ten_times("recipes, ten times, tiny", true, self.scaled(1000, 1))
    }

    /// A folder in which the old driver ran these pipelines under the layer.
    pub(super) fn recorded(&mut self, pipelines: Pipelines) -> Result<Fixture> {
        let name = format!(
            "recipes-{}{}",
            pipelines.count,
            if pipelines.tiny { "-tiny" } else { "" }
        );
        let driver = mem::replace(&mut self.driver, Radv22);
        let fixture = self.fixture(
            &name,
            &[Work::Unchanged {
                contender: Layer,
                pipelines,
                threads: 2,
            }],
        );
        self.driver = driver;
        fixture
    }

    fn update(&mut self, group: &str) -> Result<()> {
        if !self.wants(group) {
            return Ok(());
        }
        let pipelines = all(false, self.scaled(200, 1));
        let (recorded, bare) = (self.recorded(pipelines)?, self.bare_device()?);
        let (warmed, dir) = (self.path("scratch-layer"), self.path("scratch"));
        for _ in 0..self.scaled(3, 1) {
            let cold = self.start(Contender::None, pipelines, self.folder, bare)?;
            self.results.add(self.driver, group, "cold", &cold);
            recorded.restore(&warmed)?;
            let warm = self.warm(&warmed, pipelines.count.into())?;
            self.results.add(self.driver, group, "warm", &warm);
            for _ in 0..self.scaled(5, 1) {
                copy_app(&warmed, &dir, |_| true)?;
                let first = self.start(Layer, pipelines, &dir, bare)?;
                self.results.add(self.driver, group, "first start", &first);
            }
        }
        Ok(())
    }

    fn without_shards(&mut self, group: &str, program: Program, size: u32) -> Result<()> {
        if !self.wants(group) {
            return Ok(());
        }
        let (recorded, dir) = (self.path("scratch-layer"), self.path("scratch"));
        for _ in 0..self.scaled(3, 1) {
            recreate(&recorded)?;
            let cold = self.traced(program, size, &recorded)?;
            self.results.add(self.driver, group, "cold", &cold);
            copy_app(&recorded, &dir, |name| name.contains(".recipes."))?;
            let warm = self.warm(&dir, 1)?;
            self.results.add(self.driver, group, "warm", &warm);
            let first = self.traced(program, size, &dir)?;
            self.results.add(self.driver, group, "first start", &first);
        }
        Ok(())
    }

    fn loading_screen(&mut self, group: &str) -> Result<()> {
        if !self.wants(group) {
            return Ok(());
        }
        let (count, dir) = (self.scaled(1000, 2), self.path("scratch"));
        let recorded = self.recorded(all(false, count))?;
        for round in 0..self.scaled(9, 1) as usize {
            for (name, replays) in [("compile", false), ("replay", true)]
                .into_iter()
                .cycle()
                .skip(round)
                .take(2)
            {
                recorded.restore(&dir)?;
                let metrics = Job {
                    work: Work::LoadingScreen { replays, count },
                    dir: dir.clone(),
                }
                .run(self.driver)?;
                self.results.add(self.driver, group, name, &metrics);
            }
        }
        Ok(())
    }

    fn recording(&mut self, group: &str) -> Result<()> {
        if !self.wants(group) {
            return Ok(());
        }
        let (dir, bare) = (self.path("scratch"), self.bare_device()?);
        for round in 0..self.scaled(9, 1) as usize {
            for (name, contender) in [("off", LayerNotRecording), ("on", Layer)]
                .into_iter()
                .cycle()
                .skip(round)
                .take(2)
            {
                recreate(&dir)?;
                let metrics = self.start(contender, all(false, self.scaled(150, 1)), &dir, bare)?;
                self.results.add(self.driver, group, name, &metrics);
            }
        }
        Ok(())
    }

    fn ten_times(&mut self, group: &str, tiny: bool, count: u32) -> Result<()> {
        if !self.wants(group) {
            return Ok(());
        }
        let dir = self.path("scratch");
        for _ in 0..self.scaled(3, 1) {
            for (name, count) in [("few", count), ("many", 10 * count)] {
                self.recorded(all(tiny, count))?.restore(&dir)?;
                let metrics = self.warm(&dir, count.into())?;
                self.results.add(self.driver, group, name, &metrics);
            }
        }
        Ok(())
    }

    fn warm(&self, dir: &Path, least: u64) -> Result<Metrics> {
        self.warm_on(2, None, dir, least)
    }

    /// Runs `pipewarm warm`, which must replay at least `least` pipelines, and leave none out.
    pub(super) fn warm_on(
        &self,
        threads: u32,
        below: Option<&FaultLayer>,
        dir: &Path,
        least: u64,
    ) -> Result<Metrics> {
        let mut command = self.driver.command(self.command_line()?)?;
        command.args(["warm", "--json", "--app", "bench", "--threads"]);
        command.arg(threads.to_string()).arg("--dir").arg(dir);
        if let Some(below) = below {
            below.enable(&mut command)?;
        }
        let usage = usage::run(&mut command, None)?;
        let reply: Value = serde_json::from_str(&usage.stdout)?;
        ensure!(
            reply["replayed"].as_u64() >= Some(least)
                && reply["skipped"] == 0
                && reply["failed"] == 0,
            "{reply}"
        );
        let number = |name: &str| reply[name].as_f64().context("no such number");
        let metrics = [
            ("time_ms", number("time_ms")?),
            ("pipelines", number("replayed")?),
            ("cpu_ms", usage.cpu_ms),
            ("resident_mb", usage.resident_mb),
        ];
        Ok(metrics.map(|(name, value)| (name.into(), value)).into())
    }

    /// The `pipewarm` command, built as this program was. Cargo builds no other package's for a benchmark.
    pub(super) fn command_line(&self) -> Result<PathBuf> {
        static BUILT: std::sync::OnceLock<()> = std::sync::OnceLock::new();
        if BUILT.get().is_none() {
            let words = match self.full {
                true => "build --quiet --release --package pipewarm-cli",
                // With the tests' features, so that their build is reused.
                false => "test --quiet --workspace --no-run --test cli",
            };
            shell::run(cargo().args(words.split(' ')))?;
            BUILT.get_or_init(|| ());
        }
        let name = format!("pipewarm{}", env::consts::EXE_SUFFIX);
        Ok(env::current_exe()?
            .ancestors()
            .nth(2)
            .context("no target folder")?
            .join(name))
    }
}

/// Makes `to` a cache folder with those of the app's files in `from` that `keep` takes.
pub(super) fn copy_app(from: &Path, to: &Path, keep: impl Fn(&str) -> bool) -> Result<()> {
    recreate(to)?;
    fs::create_dir(to.join("bench"))?;
    for file in fs::read_dir(from.join("bench"))? {
        let file = file?;
        if keep(&file.file_name().to_string_lossy()) {
            fs::copy(file.path(), to.join("bench").join(file.file_name()))?;
        }
    }
    Ok(())
}
