//! A first launch on a new driver, with nothing run first and the default settings.
//!
//! The fault layer, beneath pipewarm, says what the driver really compiled.

use std::collections::HashSet;
use std::ops::Range;
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use anyhow::{Result, ensure};
use xtask::drivers::Driver::{Radv22, Radv25, Radv25Shim};
use xtask::fault_layer::{Event, FaultLayer};
use xtask::once::recreate;
use xtask::programs::Program;
use xtask::shell;

use super::Suite;
use super::recipes::copy_app;
use crate::dolphin;
use crate::job::{Creation, Job, Metrics, Play, Work};
use crate::results::quantile;

const FRAME: Duration = Duration::from_millis(16);
const DOLPHIN: &str = "new driver, Dolphin";
const WARM: &str = "new driver, Dolphin, warm";

/// Each contender's name, whether it runs under the layer, and what it creates.
type Contenders<'a> = [(&'a str, bool, Play)];

/// One thread that creates the pipelines at these places in the game, one a frame.
fn playing(places: impl IntoIterator<Item = u32>) -> Play {
    Play {
        // Every fourth sample is a compute pipeline, and those compile well within a frame.
        numbers: places.into_iter().map(|place| 4 * place + 3).collect(),
        frame: FRAME,
        threads: 1,
        busy_threads: 0,
    }
}

/// The same with no pause between creations.
fn loading(places: Range<u32>, threads: usize) -> Play {
    Play {
        frame: Duration::ZERO,
        threads,
        ..playing(places)
    }
}

/// `count` places from `first` on. Of each ten, one is skipped and one comes 2 to 8 places early or late.
fn straying(first: u32, count: usize) -> Vec<u32> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut places = Vec::new();
    for ten in (first..).step_by(10).take(count.div_ceil(9)) {
        let skipped = ten + random.u32(..10);
        places.extend((ten..ten + 10).filter(|place| *place != skipped));
    }
    places.truncate(count);
    for ten in (0..count).step_by(10) {
        let (from, distance) = (
            (ten + random.usize(..10)).min(count - 1),
            random.usize(2..=8),
        );
        let to = match random.bool() {
            true => from.saturating_sub(distance),
            false => (from + distance).min(count - 1),
        };
        let moved = places.remove(from);
        places.insert(to, moved);
    }
    places
}

impl Suite<'_> {
    pub(super) fn new_driver(&mut self) -> Result<()> {
        self.driver = Radv25;
        self.generated_play()?;
        self.driver = Radv25Shim;
        let (driver, layers) = (self.driver, self.scaled(120, 1));
        self.program("new driver, ncnn", None, || {
            Program::Ncnn.command(driver, &[], layers)
        })?;
        // Dolphin is large to install and has no small size, so a check of every group leaves it out.
        if self.full || !self.filters.is_empty() {
            let user = self.path("dolphin");
            self.program(DOLPHIN, Some(dolphin::READY), || {
                dolphin::command(driver, &user)
            })?;
            self.warm_threads(&user)?;
        }
        Ok(())
    }

    fn generated_play(&mut self) -> Result<()> {
        // A check has the same routes through a game of a fiftieth of the size.
        let scale = self.scaled(1, 50);
        let level = |first: u32, count: u32| first / scale..first / scale + count.div_ceil(scale);
        let (game, saved_game, patch) = (level(0, 1000), level(700, 100), level(1000, 100));
        let jumps = [700, 200, 450]
            .into_iter()
            .flat_map(|first| level(first, 40));
        let strays = straying(saved_game.start, saved_game.len());
        let busy = Play {
            busy_threads: thread::available_parallelism()?.get(),
            ..playing(saved_game.clone())
        };
        let layer = |play| vec![("layer", true, play)];
        let groups = [
            ("saved game", layer(playing(saved_game))),
            ("two jumps", layer(playing(jumps))),
            ("out of order", layer(playing(strays))),
            (
                "loading screen",
                vec![
                    ("layer", true, loading(level(0, 200), 1)),
                    ("two threads", false, loading(level(0, 200), 2)),
                ],
            ),
            (
                "busy cores",
                vec![("layer", true, busy.clone()), ("none", false, busy)],
            ),
            // This comes last, since it adds a launch to the recording.
            ("patch", layer(playing(patch.clone()))),
        ];

        let (recorded, mut is_recorded) = (self.path("scratch-layer"), false);
        for (name, contenders) in groups {
            let group = format!("new driver, {name}");
            if !self.wants(&group) {
                continue;
            }
            eprintln!("{}: {group}", self.driver);
            if !is_recorded {
                recreate(&recorded)?;
                record(&recorded, game.clone())?;
                is_recorded = true;
            }
            if name == "patch" {
                record(&recorded, patch.clone())?;
            }
            self.take_turns(&group, &recorded, &contenders)?;
        }
        Ok(())
    }

    fn take_turns(
        &mut self,
        group: &str,
        recorded: &Path,
        contenders: &Contenders<'_>,
    ) -> Result<()> {
        let dir = self.path("scratch");
        for round in 0..self.scaled(7, 1) as usize {
            for (name, has_layer, play) in
                contenders.iter().cycle().skip(round).take(contenders.len())
            {
                copy_app(recorded, &dir, |_| true)?;
                let job = Job {
                    work: Work::Play(play.clone()),
                    dir: dir.clone(),
                };
                let (mut command, below) = (job.command(self.driver)?, FaultLayer::new()?);
                if *has_layer {
                    xtask::layer::enable(&mut command, &dir, "bench")?;
                }
                below.enable(&mut command)?;
                let mut metrics: Metrics = serde_json::from_str(&shell::output(&mut command)?)?;
                let creations: Vec<Creation> = serde_json::from_slice(&fs::read(job.creations())?)?;
                metrics.extend(judge(&creations, &below.compiles())?);
                self.results.add(self.driver, group, name, &metrics);
            }
        }
        Ok(())
    }

    /// A start with nothing recorded, against one with the recipes that it left and no shards.
    fn program(
        &mut self,
        group: &str,
        stop_at: Option<&str>,
        command: impl Fn() -> Result<Command>,
    ) -> Result<()> {
        if !self.wants(group) {
            return Ok(());
        }
        eprintln!("{}: {group}", self.driver);
        let (recorded, dir) = (self.path("scratch-layer"), self.path("scratch"));
        for _ in 0..self.scaled(3, 1) {
            recreate(&recorded)?;
            for (name, dir) in [("cold", &recorded), ("layer", &dir)] {
                if name == "layer" {
                    copy_recipes(&recorded, dir)?;
                }
                let below = FaultLayer::new()?;
                let mut metrics = self.traced_command(command()?, dir, Some(&below), stop_at)?;
                let compiles = below.compiles();
                let own = compiles.iter().filter(|it| !it.is_pipewarms()).count();
                metrics.insert("compiles".into(), compiles.len() as f64);
                metrics.insert("own_compiles".into(), own as f64);
                self.results.add(self.driver, group, name, &metrics);
            }
        }
        Ok(())
    }

    fn warm_threads(&mut self, user: &Path) -> Result<()> {
        if !self.wants(WARM) {
            return Ok(());
        }
        eprintln!("{}: {WARM}", self.driver);
        let (recorded, dir) = (self.path("scratch-layer"), self.path("scratch"));
        // The group before this one leaves Dolphin's recipes there.
        if !self.wants(DOLPHIN) {
            recreate(&recorded)?;
            let command = dolphin::command(self.driver, user)?;
            self.traced_command(command, &recorded, None, Some(dolphin::READY))?;
        }
        for _ in 0..self.scaled(3, 1) {
            for (name, threads) in [("1 thread", 1), ("8 threads", 8)] {
                copy_recipes(&recorded, &dir)?;
                let below = FaultLayer::new()?;
                let mut metrics = self.warm_on(threads, Some(&below), &dir, 1)?;
                metrics.insert("compiles".into(), below.compiles().len() as f64);
                self.results.add(self.driver, WARM, name, &metrics);
            }
        }
        Ok(())
    }
}

/// One launch on the old driver, which creates the pipelines at `places` in order.
fn record(dir: &Path, places: Range<u32>) -> Result<()> {
    let job = Job {
        work: Work::Play(loading(places, 1)),
        dir: dir.into(),
    };
    let mut command = job.command(Radv22)?;
    xtask::layer::enable(&mut command, dir, "bench")?;
    shell::output(&mut command).map(drop)
}

fn copy_recipes(from: &Path, to: &Path) -> Result<()> {
    copy_app(from, to, |name| name.contains(".recipes."))
}

/// Compares the game's creations with the driver's compiles. A creation stalls if its pipeline was
/// compiling during the call, whether on the game's thread or on one that the game then waited for.
fn judge(creations: &[Creation], compiles: &[Event]) -> Result<Metrics> {
    let compiled: HashSet<u32> = compiles.iter().map(|it| it.constant).collect();
    ensure!(
        creations.iter().all(|it| compiled.contains(&it.number)),
        "a pipeline was created that this driver never compiled, so the driver was not new"
    );
    let stalls = creations.iter().filter(|call| {
        let mut own = compiles.iter().filter(|it| it.constant == call.number);
        own.any(|it| it.started < call.end && it.started + it.duration > call.start)
    });
    let ms = |time: Duration| time.as_secs_f64() * 1e3;
    let creating: Vec<f64> = creations.iter().map(|it| ms(it.end - it.start)).collect();
    let compiling: Vec<f64> = compiles.iter().map(|it| ms(it.duration)).collect();
    let metrics = [
        ("pipelines", creations.len() as f64),
        ("stalls", stalls.count() as f64),
        ("compiled_twice", (compiles.len() - compiled.len()) as f64),
        ("create_ms", creating.iter().sum()),
        ("longest_ms", quantile(&creating, 1.0)),
        ("one_compile_ms", quantile(&compiling, 0.5)),
    ];
    Ok(metrics.map(|(name, value)| (name.into(), value)).into())
}
