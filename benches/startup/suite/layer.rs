//! Programs under the layer, against the same programs without it.

use std::path::Path;
use std::process::Command;
use std::{fs, thread};

use anyhow::{Result, ensure};
use pipewarm_hook::Counts;
use pipewarm_hook::internal::trace::{Event, EventKind, FILE_VARIABLE};
use xtask::drivers::Driver;
use xtask::fault_layer::FaultLayer;
use xtask::once::recreate;
use xtask::programs::Program;

use super::Suite;
use crate::job::Contender::{self, Floor, Layer, Naive};
use crate::job::{Job, Metrics, Pipelines, Work};
use crate::results::quantile;
use crate::usage;

fn unchanged(contender: Contender, pipelines: Pipelines, threads: u32) -> Work {
    Work::Unchanged {
        contender,
        pipelines,
        threads,
    }
}

impl Suite<'_> {
    pub(super) fn layer(&mut self) -> Result<()> {
        self.driver = Driver::Radv25;
        self.few_of_many("layer, samples", false)?;
        self.few_of_many("layer, tiny", true)?;
        self.first_run("layer, first run", false, self.scaled(200, 2))?;
        self.first_run("layer, first run, tiny", true, self.scaled(1000, 2))?;
        self.driver = Driver::Radv25Shim;
        self.second_run("layer, ncnn", Program::Ncnn, self.scaled(120, 1))?;
        self.second_run("layer, pygfx", Program::Pygfx, self.scaled(80, 1))
    }

    /// 300 pipelines, of as many samples as fill 100 MB (some 22,000), or of 30,000 tiny ones.
    fn few_of_many(&mut self, group: &str, tiny: bool) -> Result<()> {
        if !self.wants(group) {
            return Ok(());
        }
        let threads = thread::available_parallelism()?.get().max(2) as u32;
        let fill = |contender, of| {
            [unchanged(
                contender,
                Pipelines {
                    tiny,
                    count: of,
                    of,
                },
                threads,
            )]
        };
        let (blob, of) = if tiny {
            let of = self.scaled(30_000, 8);
            (self.fixture("tiny", &fill(Naive, of))?, of)
        } else {
            let bytes = u64::from(100 * self.scaled(1_000_000, 1_000));
            let blob = self.fixture("100mb", &[Work::Fill { bytes }])?;
            let of = blob.facts["pipelines"] as u32;
            (blob, of)
        };
        let shards = self.fixture(
            if tiny { "tiny-layer" } else { "100mb-layer" },
            &fill(Layer, of),
        )?;
        self.results.add(self.driver, group, "fixture", &blob.facts);

        let [naive_dir, layer_dir, floor_dir] =
            ["scratch", "scratch-layer", "scratch-floor"].map(|name| self.path(name));
        blob.restore(&naive_dir)?;
        shards.restore(&layer_dir)?;
        let pipelines = Pipelines {
            tiny,
            count: self.scaled(300, 2),
            of,
        };
        let floor = self.fixture(
            if tiny { "tiny-floor" } else { "100mb-floor" },
            &[unchanged(Floor, pipelines, threads)],
        )?;
        floor.restore(&floor_dir)?;
        let bare = self.bare_device()?;
        // The first start leaves its route for the others.
        let first = self.start(Layer, pipelines, &layer_dir, bare)?;
        self.results.add(self.driver, group, "new route", &first);
        for _ in 0..self.scaled(3, 1) {
            let uncached = self.start(Contender::None, pipelines, &naive_dir, bare)?;
            let allowed = Metrics::from([("resident_mb".into(), uncached["resident_mb"] + 10.0)]);
            self.results.add(self.driver, group, "none", &uncached);
            self.results
                .add(self.driver, group, "none + 10 MB", &allowed);
            for _ in 0..self.scaled(11, 1) {
                for (name, contender, dir) in [
                    ("naive", Naive, &naive_dir),
                    ("layer", Layer, &layer_dir),
                    ("floor", Floor, &floor_dir),
                ] {
                    let metrics = self.start(contender, pipelines, dir, bare)?;
                    self.results.add(self.driver, group, name, &metrics);
                }
            }
        }
        Ok(())
    }

    fn first_run(&mut self, group: &str, tiny: bool, count: u32) -> Result<()> {
        if !self.wants(group) {
            return Ok(());
        }
        let (dir, bare) = (self.path("scratch"), self.bare_device()?);
        let variants = [("none", Contender::None), ("layer", Layer)];
        for round in 0..self.scaled(11, 1) as usize {
            for (name, contender) in variants.iter().cycle().skip(round).take(2) {
                recreate(&dir)?;
                let metrics = self.start(
                    *contender,
                    Pipelines {
                        tiny,
                        count,
                        of: count,
                    },
                    &dir,
                    bare,
                )?;
                self.results.add(self.driver, group, name, &metrics);
            }
        }
        Ok(())
    }

    /// The median time to create a device with no layer.
    pub(super) fn bare_device(&self) -> Result<f64> {
        let nothing = Pipelines {
            tiny: false,
            count: 0,
            of: 0,
        };
        let once = |_| Ok(self.start(Contender::None, nothing, self.folder, 0.0)?["start_ms"]);
        let times: Result<Vec<_>> = (0..self.scaled(15, 1)).map(once).collect();
        Ok(quantile(&times?, 0.5))
    }

    pub(super) fn start(
        &self,
        contender: Contender,
        pipelines: Pipelines,
        dir: &Path,
        bare: f64,
    ) -> Result<Metrics> {
        let work = unchanged(contender, pipelines, 1);
        let mut metrics = Job {
            work,
            dir: dir.into(),
        }
        .run(self.driver)?;
        for name in ["start_ms", "total_ms"] {
            metrics.entry(name.into()).and_modify(|ms| *ms -= bare);
        }
        Ok(metrics)
    }

    fn second_run(&mut self, group: &str, program: Program, size: u32) -> Result<()> {
        if !self.wants(group) {
            return Ok(());
        }
        let dir = self.path("scratch");
        for _ in 0..self.scaled(3, 1) {
            recreate(&dir)?;
            for name in ["first", "second"] {
                let metrics = self.traced(program, size, &dir)?;
                self.results.add(self.driver, group, name, &metrics);
            }
        }
        Ok(())
    }

    pub(super) fn traced(&self, program: Program, size: u32, dir: &Path) -> Result<Metrics> {
        self.traced_command(program.command(self.driver, &[], size)?, dir, None, None)
    }

    /// One run under the layer, which times the program's calls itself, its own work included.
    pub(super) fn traced_command(
        &self,
        mut command: Command,
        dir: &Path,
        below: Option<&FaultLayer>,
        stop_at: Option<&str>,
    ) -> Result<Metrics> {
        let trace = self.path("trace");
        fs::write(&trace, "")?;
        xtask::layer::enable(&mut command, dir, "bench")?;
        if let Some(below) = below {
            below.enable(&mut command)?;
        }
        let usage = usage::run(command.env(FILE_VARIABLE, &trace), stop_at)?;
        let mut counts = Counts::default();
        for event in fs::read_to_string(&trace)?.lines().filter_map(Event::parse) {
            if let EventKind::Pipeline {
                source,
                cause,
                time,
                ..
            } = event.kind
            {
                source.count(&mut counts, cause, time);
            }
        }
        ensure!(
            counts.pipelines > 0,
            "{command:?} created no pipeline under the layer"
        );
        let with_cause = counts.never_recorded
            + counts.not_replayed
            + counts.replay_too_late
            + counts.replay_missed
            + counts.not_cacheable;
        let metrics = [
            ("create_ms", counts.time.as_secs_f64() * 1e3),
            ("cpu_ms", usage.cpu_ms),
            ("pipelines", counts.pipelines as f64),
            ("from_shards", counts.from_shards as f64),
            ("waited", counts.waited_for_replay as f64),
            ("with_cause", with_cause as f64),
        ];
        Ok(metrics.map(|(name, it)| (name.into(), it)).into())
    }
}
