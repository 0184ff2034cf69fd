//! `cargo xtask test-cross`: pipewarm as an i686 program, and as an AArch64 one under qemu.
//!
//! Every compile is counted by the fault layer, beneath ours.

mod starts;
mod system;
mod widths;

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result};
use clap::ValueEnum;
use xtask::arch::Arch;
use xtask::drivers::{self, CrossDriver};
use xtask::shell;

use super::cross;

const TESTED: &[&str] = &["pipewarm-core", "pipewarm-store", "pipewarm-recipe"];
const BUILT: &[&str] = &["pipewarm-cli", "pipewarm-layer", "pipewarm-test-engine"];

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Part {
    /// 32-bit games, under an installed `run` and `warm`
    Widths,
    /// A cold, a warm and a replayed start on each driver
    Starts,
    /// Recipes from each architecture, on each other
    Recipes,
    /// The layer, under a stand-in for Android's loader
    Android,
    /// The tests of core, store and recipe
    Tests,
}

#[derive(clap::Args)]
pub struct Args {
    /// The parts to run [default: all]
    parts: Vec<Part>,
}

pub fn run(args: &Args) -> Result<()> {
    let parts = match args.parts.as_slice() {
        [] => Part::value_variants(),
        parts => parts,
    };
    for part in parts {
        let started = Instant::now();
        let outcome = match part {
            Part::Widths => widths::check(),
            Part::Starts => build().and_then(|()| starts::on_each_driver()),
            Part::Recipes => build().and_then(|()| starts::across_architectures()),
            Part::Android => build().and_then(|()| starts::under_androids_loader()),
            Part::Tests => test(CrossDriver::Radv32).and_then(|()| test(CrossDriver::Turnip)),
        };
        outcome.with_context(|| format!("{part:?} failed"))?;
        eprintln!("{part:?} passed in {} s", started.elapsed().as_secs());
    }
    Ok(())
}

fn cargo(arch: Arch, subcommand: &str, packages: &[&str]) -> Result<Command> {
    let mut command = cross::cargo_for(arch, subcommand, packages)?;
    // Every AArch64 build has this, so that cargo builds nothing twice.
    command.env(
        "CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUSTFLAGS",
        "--cfg android_loader",
    );
    Ok(command)
}

fn build() -> Result<()> {
    let packages = BUILT.iter().flat_map(|package| ["--package", package]);
    shell::run(shell::cargo().arg("build").args(packages))?;
    shell::run(&mut cargo(Arch::I686, "build", BUILT)?)?;
    shell::run(&mut cargo(Arch::Aarch64, "build", BUILT)?)
}

fn test(driver: CrossDriver) -> Result<()> {
    let mut test = cargo(driver.arch(), "test", TESTED)?;
    driver.add_runner(&mut test)?;
    // The recipes' table is compared with the layouts that this architecture's C compiler gives.
    test.env("TEST_CC", driver.arch().cc()?)
        .env("TEST_VULKAN_CORE_H", drivers::registry_header()?)
        .env("TEST_INCLUDE_DIR", drivers::include_dir()?)
        .args(["--features", "pipewarm-recipe/fossilize"]);
    shell::run(test.args(["--tests", "--no-fail-fast"]))
}
