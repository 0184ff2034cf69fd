//! `cargo xtask test-bevy`: builds `pipewarm-bevy`, which is outside the workspace, and launches games with it.

mod build;
mod device;
mod game;
mod launches;
mod measure;

use anyhow::{Context, Result, ensure};

use game::Game;

#[derive(clap::Args)]
pub struct Args {
    /// Run only the checks whose names contain this
    #[arg(conflicts_with = "measure")]
    filter: Option<String>,
    /// Measure the manual's figures in place of the checks, over this many rounds
    #[arg(long, value_name = "ROUNDS", num_args = 0..=1, default_missing_value = "5")]
    measure: Option<std::num::NonZeroUsize>,
}

type Check = fn(&Game) -> Result<()>;

macro_rules! named {
    ($($check:path,)*) => { &[$((stringify!($check), $check)),*] };
}

const CHECKS: &[(&str, Check)] = named![
    device::is_the_one_that_bevy_chooses,
    device::is_bevys_own_where_the_hook_cannot_be_used,
    device::fails_where_bevy_fails,
    launches::second_launch_and_new_driver_compile_nothing_in_the_level,
    launches::systems_set_the_pace_and_see_progress,
    launches::systems_set_labels,
    launches::suspending_saves,
    launches::unwritable_folder_changes_nothing,
    launches::picture_is_plain_bevys,
    launches::example_is_warm_on_its_second_launch,
    build::documentation_compiles,
    build::works_as_a_git_dependency,
];

pub fn run(args: &Args) -> Result<()> {
    let filter = args.filter.as_deref().unwrap_or_default();
    let checks = CHECKS.iter().filter(|(name, _)| name.contains(filter));
    let checks: Vec<_> = checks.collect();
    ensure!(!checks.is_empty(), "no check's name contains {filter:?}");

    let game = Game::start(build::examples()?)?;
    if let Some(rounds) = args.measure {
        return measure::run(&game, rounds.get());
    }
    for (name, check) in checks {
        println!("{name}");
        check(&game).with_context(|| format!("{name} failed"))?;
    }
    println!("pipewarm-bevy passed");
    Ok(())
}
