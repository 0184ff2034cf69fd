//! `cargo xtask soak`: the bad-day trials at full size.

use anyhow::Result;
use xtask::drivers;
use xtask::shell::{self, cargo, workspace_root};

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
        "--package pipewarm --test trials --test broken_drivers --test crash_guard --test shards",
        "--package pipewarm --test replay_faults trials::",
        "--package pipewarm --test linker generated_pairs",
    ] {
        let mut test = cargo();
        test.env("PIPEWARM_SOAK", "1")
            .arg("test")
            .args(tests.split(' '));
        // The trials run one at a time: a trial of many processes would distort the others' figures.
        shell::run(test.args(["--", "--nocapture", "--test-threads=1"]))?;
    }
    under_valgrind()?;
    if args.no_fuzz {
        return Ok(());
    }
    fuzz::run(&fuzz::Args {
        seconds: fuzz::FULL_SECONDS,
        targets: Vec::new(),
    })
}

/// The helpers' and the linker's tests, so that a driver's access past one of our buffers shows.
fn under_valgrind() -> Result<()> {
    shell::apt_install(&[("valgrind", "valgrind")])?;
    let known = workspace_root().join("crates/xtask/src/tasks/valgrind.supp");
    let runner = [
        "valgrind",
        "--quiet",
        "--error-exitcode=99",
        &format!("--suppressions={}", known.display()),
        // Drivers hash their own padding.
        "--undef-value-errors=no",
        "--trace-children=yes",
        // Valgrind cannot start on Mesa 26's C library, which has no symbols.
        "--trace-children-skip=*/relinked/*,*/drivers/*",
    ];
    shell::run(
        cargo()
            .env("PIPEWARM_VALGRIND", "1")
            .env_remove("PIPEWARM_SOAK")
            .arg("--config")
            .arg(format!("target.'cfg(all())'.runner = {runner:?}"))
            .args("test --package pipewarm --test helpers --test linker".split(' '))
            // LLVM's compiler would take most of the time.
            .args(["--", "--skip", "pixels"]),
    )
}
