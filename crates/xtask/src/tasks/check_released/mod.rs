//! `cargo xtask check-released`: what each release made public, and what it stores, still works.
//!
//! | File | Checks |
//! | --- | --- |
//! | `rust_api`, `c_api`, `command_line` | Each reduces an interface to a set of `facts`. All of a release's must hold today |
//! | `examples` | The release's examples and C engine run on today's libraries |
//! | `fixtures` | Today's code hits from the shards and recipes that the release wrote |
//! | `variables` | The layer's variables have their effect |
//!
//! `build` builds a version, and `sandbox` runs one in a temporary folder. The first three are shown
//! to fail by their unit tests, and the last two by a control in every run.

mod build;
mod c_api;
mod command_line;
mod examples;
mod facts;
mod fixtures;
mod rust_api;
mod sandbox;
mod variables;

use std::time::Instant;

use anyhow::{Context, Result};
use xtask::shell::apt_install;

use build::Build;
use facts::Facts;

/// The commit of each release, newest first. A new one needs `--write-fixtures` too.
const RELEASES: &[&str] = &["83e35c02f825", "68ab6f815bd1"];

#[derive(clap::Args)]
pub struct Args {
    /// First have each release write its fixtures again, as it must when the driver's build changes
    #[arg(long)]
    write_fixtures: bool,
}

pub fn run(args: &Args) -> Result<()> {
    apt_install(&[("cmake", "cmake"), ("make", "make")])?;
    let today = Build::today()?;
    let rust_api = rust_api::facts(&today)?;
    let mut examples = examples::RustExamples::new()?;
    for commit in RELEASES {
        let started = Instant::now();
        let release = Build::release(commit, &today)?;
        if args.write_fixtures && release.has_layer() {
            fixtures::write(&release)?;
        }
        check(&release, &today, &rust_api, &mut examples)
            .with_context(|| format!("release {commit} is broken"))?;
        eprintln!("Release {commit} still works ({:.0?})", started.elapsed());
    }
    Ok(())
}

fn check(
    release: &Build,
    today: &Build,
    rust_api: &Facts,
    examples: &mut examples::RustExamples,
) -> Result<()> {
    facts::compare("the Rust API", &rust_api::facts(release)?, rust_api)?;
    let [then, now] = [release, today].map(c_api::facts);
    facts::compare("the C header", &then?, &now?)?;
    let [then, now] = [release, today].map(|build| command_line::facts(build, release));
    facts::compare("the command line", &then?, &now?)?;
    command_line::alternate(release, today)?;
    command_line::alternate(today, release)?;
    if release.has_layer() {
        fixtures::check(release, today)?;
        fixtures::check_downgrade(release, today)?;
        variables::check(release, today)?;
    }
    examples.run(release, today)?;
    command_line::verify_all(release, &examples.caches())?;
    examples::c(release)
}
