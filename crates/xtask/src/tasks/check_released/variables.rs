//! The layer's variables, each by the hits of a launch with it and of a launch without.
//!
//! The launch without is the control: it is what a layer that ignored the variable would do.

use std::fs;

use anyhow::{Result, ensure};
use xtask::drivers::Driver;

use super::build::Build;
use super::fixtures::{Fixture, MERGED};
use super::sandbox::{Launch, PIPELINES, Sandbox};

/// What a launch finds on the disk.
#[derive(Clone, Copy)]
enum Setup {
    /// A fixture, in its default folder.
    Installed(Fixture),
    /// The shards, in this folder of the sandbox.
    ShardsIn(&'static str),
    /// What a launch on another driver left, with the same variables.
    AfterDriverUpdate,
}

/// A variable, its value, the setup, and whether the variable makes the launch hit or miss.
#[rustfmt::skip]
const CASES: &[(&str, &str, Setup, bool)] = &[
    ("PIPEWARM_DIR", "elsewhere", Setup::ShardsIn("elsewhere/count_hits"), true),
    ("PIPEWARM_APP", "other", Setup::ShardsIn("cache/pipewarm/other"), true),
    ("PIPEWARM_RECIPES", MERGED, Setup::Installed(Fixture::Merged), true),
    ("PIPEWARM_DISABLE", "1", Setup::Installed(Fixture::Shards), false),
    ("PIPEWARM_REPLAY", "0", Setup::Installed(Fixture::Recipes), false),
    ("PIPEWARM_RECORD", "0", Setup::AfterDriverUpdate, false),
];

/// This variable changes only how soon replay ends, so the layer is just searched for its name.
const THREADS: &str = "PIPEWARM_REPLAY_THREADS";

/// A launch that should hit ends as soon as it has, so only a failure waits this long.
const HIT_TIMEOUT_MS: u32 = 60_000;
/// How long replay gets to show itself in a launch that should miss.
const MISS_WAIT_MS: u32 = 300;

pub fn check(release: &Build, today: &Build) -> Result<()> {
    for &(name, value, setup, makes_hit) in CASES {
        for (variable, should_hit) in [(Some((name, value)), makes_hit), (None, !makes_hit)] {
            let (expected, wait_ms) = match should_hit {
                true => (PIPELINES, HIT_TIMEOUT_MS),
                false => (0, MISS_WAIT_MS),
            };
            let launch = Launch {
                variable,
                wait_ms,
                ..Launch::DEFAULT
            };
            let hits = prepare(setup, release, today, launch)?.launch(release, today, launch)?;
            let with = if variable.is_some() {
                "with"
            } else {
                "without"
            };
            ensure!(
                hits == expected,
                "{with} {name}={value}, the layer gives {hits} hits and not {expected}"
            );
        }
    }
    let library = fs::read(today.layer())?;
    ensure!(
        String::from_utf8_lossy(&library).contains(THREADS),
        "the layer does not read {THREADS}"
    );
    eprintln!("The layer follows all {} variables", CASES.len() + 1);
    Ok(())
}

fn prepare(setup: Setup, release: &Build, today: &Build, launch: Launch) -> Result<Sandbox> {
    let sandbox = Sandbox::new()?;
    match setup {
        Setup::Installed(fixture) => {
            fixture.install(release, &fixture.default_dir(&sandbox))?;
        }
        Setup::ShardsIn(dir) => {
            Fixture::Shards.install(release, &sandbox.path(dir))?;
        }
        Setup::AfterDriverUpdate => {
            let earlier = Launch {
                driver: Driver::Radv22,
                wait_ms: 0,
                ..launch
            };
            sandbox.launch(release, today, earlier)?;
        }
    }
    Ok(sandbox)
}
