//! Measures the figures of docs/bevy.md.
//!
//! The cost of a launch is the CPU time of the threads on which Bevy creates pipelines, which other
//! work on the machine hardly changes. Each ratio is taken within one round.

use anyhow::Result;
use tempfile::{TempDir, tempdir};
use xtask::fault_layer::FaultLayer;

use super::game::{Game, Launch, RADV};
use super::launches::played_on_another_driver;

const COLD: usize = 0;
const SECOND: usize = 3;
const LAUNCHES: [&str; 6] = [
    "Plain Bevy, cold",
    "Plain Bevy, with Mesa's disk cache warm",
    "pipewarm, cold",
    "pipewarm, second launch",
    "pipewarm, new driver, with the loading screen",
    "pipewarm, new driver, with no loading screen",
];

pub fn run(game: &Game, rounds: usize) -> Result<()> {
    let rounds = (1..=rounds).map(|number| {
        eprintln!("Round {number} of {rounds}");
        round(game)
    });
    let rounds = rounds.collect::<Result<Vec<_>>>()?;
    let figure = |decimals, of: &dyn Fn(&[Launch; 6]) -> Result<f64>| {
        let values = rounds.iter().map(of).collect::<Result<_>>()?;
        anyhow::Ok(median_and_range(values, decimals))
    };
    let cpu = |launch: &Launch| anyhow::Ok(launch.time("pipeline_cpu")?.as_secs_f64());

    println!("On {RADV}: median (least to most)\n");
    println!("| Launch | Misses on Bevy's threads | Of those, in the level | CPU time / cold |");
    println!("| --- | --- | --- | --- |");
    for (index, name) in LAUNCHES.iter().enumerate() {
        let misses = figure(0, &|round| {
            let bevys = round[index].compiles().filter(|it| !it.is_pipewarms());
            Ok(bevys.count() as f64)
        })?;
        let in_level = figure(0, &|round| Ok(round[index].compiles_in_level()? as f64))?;
        let ratio = figure(2, &|round| Ok(cpu(&round[index])? / cpu(&round[COLD])?))?;
        println!("| {name} | {misses} | {in_level} | {ratio} |");
    }

    // A second launch spends this outside vkCreate*Pipelines, and so outside the driver and pipewarm.
    let translation = |round: &[Launch; 6]| {
        let creation = round[SECOND].time("creation_time")?.as_secs_f64();
        anyhow::Ok(cpu(&round[SECOND])? - creation)
    };
    let share_of = |index: usize| figure(2, &|round| Ok(translation(round)? / cpu(&round[index])?));
    let pipelines = figure(0, &|round| Ok(round[COLD].pipelines.len() as f64))?;
    let seconds = figure(2, &|round| cpu(&round[COLD]))?;
    println!("\nPlain Bevy, cold: {pipelines} pipelines, {seconds} s");
    println!("Shader translation / plain Bevy, cold: {}", share_of(COLD)?);
    println!("Shader translation / second launch: {}", share_of(SECOND)?);
    Ok(())
}

/// One launch of each kind in [`LAUNCHES`]. Mesa's disk cache is on, as it is for a player, and is
/// empty for all but the second.
fn round(game: &Game) -> Result<[Launch; 6]> {
    let launch = |dir: &TempDir, mesa_cache: &TempDir, arguments| {
        let mut command = game.command(RADV, dir.path(), arguments)?;
        command.env("MESA_SHADER_CACHE_DISABLE", "false");
        command.env("MESA_SHADER_CACHE_DIR", mesa_cache.path());
        Launch::of(&mut command, &FaultLayer::new()?)?.succeeded()
    };
    let on_new_driver = |flags| launch(&played_on_another_driver(game)?, &tempdir()?, flags);
    let (dir, mesa_cache) = (tempdir()?, tempdir()?);
    Ok([
        launch(&dir, &mesa_cache, "--plain")?,
        launch(&dir, &mesa_cache, "--plain")?,
        launch(&dir, &tempdir()?, "")?,
        launch(&dir, &tempdir()?, "")?,
        on_new_driver("")?,
        on_new_driver("--no-loading-screen")?,
    ])
}

fn median_and_range(mut values: Vec<f64>, decimals: usize) -> String {
    values.sort_by(f64::total_cmp);
    let last = values.len() - 1;
    let (least, median, most) = (values[0], values[last / 2], values[last]);
    format!("{median:.decimals$} ({least:.decimals$} to {most:.decimals$})")
}
