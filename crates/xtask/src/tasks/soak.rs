//! `cargo xtask soak`: the bad-day trials at full size.

use anyhow::Result;
use xtask::drivers;
use xtask::shell::{self, cargo};

use super::fuzz;

#[derive(clap::Args)]
pub struct Args {
    /// Leave out the fuzzing, which takes ten minutes for each parser
    #[arg(long)]
    no_fuzz: bool,
}

pub fn run(args: &Args) -> Result<()> {
    drivers::fetch()?;
    for tests in [
        "--package pipewarm-store --lib",
        "--package pipewarm --test trials --test broken_drivers --test crash_guard",
    ] {
        let mut test = cargo();
        test.env("PIPEWARM_SOAK", "1")
            .arg("test")
            .args(tests.split(' '));
        // One at a time: a trial of many processes would distort the others' figures.
        shell::run(test.args(["--", "--nocapture", "--test-threads=1"]))?;
    }
    if args.no_fuzz {
        return Ok(());
    }
    fuzz::run(&fuzz::Args {
        seconds: fuzz::FULL_SECONDS,
        targets: Vec::new(),
    })
}
