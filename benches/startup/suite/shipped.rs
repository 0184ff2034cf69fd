//! A first launch with shipped shards, against a second launch with shards of the player's own.

use anyhow::{Result, ensure};
use xtask::drivers::Driver::Radv25;
use xtask::drivers::VENDORS;
use xtask::fault_layer::FaultLayer;
use xtask::once::recreate;
use xtask::shell;

use super::Suite;
use super::recipes::{all, copy_app};
use crate::job::Contender::Layer;
use crate::job::{Job, Metrics, Work};

const GROUP: &str = "shipped shards";

impl Suite<'_> {
    pub(super) fn shipped_shards(&mut self) -> Result<()> {
        for &driver in [Radv25].iter().chain(VENDORS) {
            self.driver = driver;
            if self.wants(GROUP) {
                self.first_and_second()?;
            }
        }
        self.driver = Radv25;
        Ok(())
    }

    fn first_and_second(&mut self) -> Result<()> {
        let pipelines = all(false, self.scaled(200, 1));
        let (build, empty) = (self.path("scratch-layer"), self.path("scratch"));
        let (recipes, shards) = (self.path("game.recipes"), self.path("game.shards"));
        self.recorded(pipelines)?.restore(&empty)?;
        copy_app(&empty, &build, |name| name.contains(".recipes."))?;
        self.warm_on(2, None, &build, pipelines.count.into())?;
        for (verb, file) in [("merge-recipes", &recipes), ("export-shards", &shards)] {
            let mut command = std::process::Command::new(self.command_line()?);
            command.args([verb, "--app", "bench", "--dir"]).arg(&build);
            shell::output(command.arg("-o").arg(file))?;
        }

        let (driver, bare) = (self.driver, self.bare_device()?);
        let launch = |is_first: bool, below: Option<&FaultLayer>| -> Result<Metrics> {
            let work = Work::Unchanged {
                contender: Layer,
                pipelines,
                threads: 1,
            };
            let dir = if is_first { &empty } else { &build };
            let mut command = Job {
                work,
                dir: dir.clone(),
            }
            .command(driver)?;
            if is_first {
                recreate(dir)?;
                command.env("PIPEWARM_SHARDS", &shards);
            }
            xtask::layer::enable(&mut command, dir, "bench")?;
            command.env("PIPEWARM_RECIPES", &recipes);
            if let Some(below) = below {
                below.enable(&mut command)?;
            }
            let mut metrics: Metrics = serde_json::from_str(&shell::output(&mut command)?)?;
            metrics
                .entry("start_ms".into())
                .and_modify(|ms| *ms -= bare);
            Ok(metrics)
        };
        // These launches are not timed. They show that both hit, and one comes before every second launch.
        let below = FaultLayer::new()?;
        for is_first in [true, false] {
            launch(is_first, Some(&below))?;
        }
        ensure!(
            below.compiles().is_empty(),
            "{driver} compiled a shipped pipeline"
        );
        for round in 0..self.scaled(21, 1) as usize {
            let turns = [("first", true), ("second", false)].into_iter().cycle();
            for (name, is_first) in turns.skip(round).take(2) {
                self.results
                    .add(driver, GROUP, name, &launch(is_first, None)?);
            }
        }
        Ok(())
    }
}
