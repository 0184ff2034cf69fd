//! Checks of whole launches, with a window. Every count of compiles is from beneath pipewarm.

use std::collections::BTreeSet;
use std::fs;
use std::num::NonZeroUsize;
use std::process::Command;
use std::thread::available_parallelism;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tempfile::{TempDir, tempdir};
use xtask::drivers::Driver;
use xtask::fault_layer::{Call, Event, Fault, FaultLayer, Pick};
use xtask::shell::{self, target_dir};

use super::game::{Game, Launch, OTHER_RADV, RADV};

/// The level has more pipelines than this.
const LEVEL_PIPELINES: usize = 40;

/// A folder in which the game has been played, on another driver than [`RADV`].
pub fn played_on_another_driver(game: &Game) -> Result<TempDir> {
    let dir = tempdir()?;
    // Mesa 26's shim lacks an ioctl that its swapchain needs.
    game.play(OTHER_RADV, dir.path(), "--offscreen")?;
    Ok(dir)
}

fn ids(launch: &Launch) -> BTreeSet<u64> {
    let bevys = launch.pipelines.iter().filter(|it| !it.is_pipewarms());
    bevys.map(|it| it.id).collect()
}

pub fn second_launch_and_new_driver_compile_nothing_in_the_level(game: &Game) -> Result<()> {
    let dir = tempdir()?;
    let plain = game.play(RADV, dir.path(), "--plain")?;
    let cold = game.play(RADV, dir.path(), "")?;
    let second = game.play(RADV, dir.path(), "")?;
    let moved = game.play(RADV, played_on_another_driver(game)?.path(), "")?;
    for (name, launch) in [
        ("plain Bevy", &plain),
        ("cold", &cold),
        ("second launch", &second),
        ("new driver", &moved),
    ] {
        let (all, in_level) = (launch.compiles().count(), launch.compiles_in_level()?);
        println!("  {name}: {all} compiles, {in_level} of them in the level");
        ensure!(ids(launch) == ids(&plain), "{name} has other pipelines");
    }
    ensure!(cold.compiles_in_level()? > LEVEL_PIPELINES);
    ensure!(second.compiles().count() == 0);
    ensure!(moved.compiles().any(Event::is_pipewarms));
    ensure!(moved.compiles_in_level()? == 0);
    Ok(())
}

/// A driver so slow that replay is still at work when the first frames are drawn.
fn slow_driver() -> Result<FaultLayer> {
    let slow = Fault::Slow(Duration::from_millis(150));
    Ok(FaultLayer::new()?.inject(slow, Call::Pipeline, Pick::Any))
}

pub fn systems_set_the_pace_and_see_progress(game: &Game) -> Result<()> {
    let dir = played_on_another_driver(game)?;
    let launch = Launch::of(&mut game.command(RADV, dir.path(), "")?, &slow_driver()?)?;
    let launch = launch.succeeded()?;

    let replayed: Vec<_> = launch.compiles().filter(|it| it.is_pipewarms()).collect();
    let joined_another = |later: &&&Event| {
        let mut earlier = replayed.iter().filter(|it| it.started < later.started);
        earlier.any(|it| it.started + it.duration > later.started)
    };
    let second_thread = replayed.iter().filter(joined_another);
    let second_thread = second_thread.map(|it| it.started).min();
    let has_second_core = available_parallelism()? > NonZeroUsize::MIN;
    ensure!(second_thread.is_some() == has_second_core);
    let first_system = launch.time("started")?;
    ensure!(second_thread.is_none_or(|started| started > first_system));

    let bar = launch.values("fraction").into_iter().map(str::parse);
    let mut bar = bar.collect::<Result<Vec<f32>, _>>()?;
    bar.dedup();
    let grows = bar.len() > 3 && bar.is_sorted() && bar.iter().all(|it| *it <= 1.0);
    ensure!(grows, "the bar went {bar:?}");
    ensure!(launch.compiles_in_level()? == 0);
    Ok(())
}

pub fn systems_set_labels(game: &Game) -> Result<()> {
    let dir = played_on_another_driver(game)?;
    let left_out = game.play(RADV, dir.path(), "--only=cave")?;
    ensure!(left_out.compiles_in_level()? > LEVEL_PIPELINES);

    let dir = played_on_another_driver(game)?;
    let replayed = game.play(RADV, dir.path(), "--only=courtyard")?;
    ensure!(replayed.compiles_in_level()? == 0);
    let of_level = replayed.number("replayed_of_level")?;
    ensure!(of_level > LEVEL_PIPELINES as u64);
    ensure!(replayed.number("replayed_of_cave")? == 0);
    Ok(())
}

pub fn suspending_saves(game: &Game) -> Result<()> {
    let dir = tempdir()?;
    let suspended = game.play(RADV, dir.path(), "--suspend")?;
    ensure!(suspended.compiles().count() > LEVEL_PIPELINES);
    ensure!(game.play(RADV, dir.path(), "")?.compiles().count() == 0);
    Ok(())
}

pub fn unwritable_folder_changes_nothing(game: &Game) -> Result<()> {
    // Not even root can create a folder inside a file.
    let file = tempfile::NamedTempFile::new()?;
    let dir = file.path().join("caches");
    let (plain, hooked) = (
        game.play(RADV, &dir, "--plain")?,
        game.play(RADV, &dir, "")?,
    );
    ensure!(hooked.compiles_in_level()? > LEVEL_PIPELINES);
    ensure!(ids(&hooked) == ids(&plain));
    Ok(())
}

/// The pictures are left in the build folder, to be looked at.
pub fn picture_is_plain_bevys(game: &Game) -> Result<()> {
    let pictures = target_dir().join("bevy/pictures");
    xtask::once::recreate(&pictures)?;
    let draw = |name: &str, dir: TempDir, arguments: &str, below: FaultLayer| {
        let arguments = format!("--picture={name}.png {arguments}");
        let mut command = game.command(Driver::Lavapipe, dir.path(), &arguments)?;
        let launch = Launch::of(command.current_dir(&pictures), &below)?.succeeded()?;
        ensure!(launch.number("colours")? > 1000, "{name}.png is blank");
        Ok((launch, fs::read(pictures.join(format!("{name}.png")))?))
    };
    let (_, plain) = draw("plain", tempdir()?, "--plain", FaultLayer::new()?)?;
    let dir = played_on_another_driver(game)?;
    let (launch, hooked) = draw("pipewarm", dir, "--bar-picture=bar.png", slow_driver()?)?;
    ensure!(launch.pipelines.iter().any(Event::is_pipewarms));
    ensure!(hooked == plain, "pipewarm.png differs from plain.png");
    println!("  the pictures are in {}", pictures.display());
    Ok(())
}

/// The example runs until it is closed, so it gets Ctrl+C once its level's pipelines have stopped coming.
pub fn example_is_warm_on_its_second_launch(game: &Game) -> Result<()> {
    const QUIET: Duration = Duration::from_secs(5);
    let dir = tempdir()?;
    let compiles = || {
        let below = FaultLayer::new()?;
        let (mut seen, mut since) = (0, Instant::now());
        let close_when_quiet = |process: u32| {
            let created = below.ended(Call::Pipeline).len();
            if created != seen {
                (seen, since) = (created, Instant::now());
            } else if created > LEVEL_PIPELINES && since.elapsed() > QUIET {
                since = Instant::now();
                shell::run(Command::new("sh").args(["-c", &format!("kill -INT {process}")]))?;
            }
            Ok(())
        };
        let mut command = game.example("loading_screen", RADV, dir.path())?;
        let launch = Launch::watched(&mut command, &below, close_when_quiet)?;
        let (status, log) = (launch.status, &launch.log);
        // Bevy exits with this code after Ctrl+C.
        ensure!(status.code() == Some(130), "it failed ({status}):\n{log}");
        Ok(launch.compiles().count())
    };
    ensure!(compiles()? > LEVEL_PIPELINES);
    ensure!(compiles()? == 0);
    Ok(())
}
