//! `cargo xtask bench`: the benchmarks in `benches/`.

use anyhow::Result;
use xtask::drivers;
use xtask::shell::{self, cargo};

#[derive(clap::Args)]
pub struct Args {
    /// Only check that every benchmark runs, on tiny caches in a debug build
    #[arg(long, conflicts_with_all = ["parts", "filters"])]
    check: bool,
    /// Measure the codec, verification and the store with criterion, instead of whole starts
    #[arg(long)]
    parts: bool,
    /// Run only the groups whose name holds one of these, such as "25.0.7: 100 MB"
    #[arg(value_name = "FILTER")]
    filters: Vec<String>,
}

pub fn run(args: &Args) -> Result<()> {
    drivers::fetch()?;
    if args.check {
        // With the whole workspace, the features match the tests', whose build is then reused.
        return shell::run(cargo().args([
            "test",
            "--workspace",
            "--bench",
            "startup",
            "--bench",
            "parts",
        ]));
    }
    let bench = if args.parts { "parts" } else { "startup" };
    shell::run(
        cargo()
            .args(["bench", "--package", "pipewarm", "--bench", bench, "--"])
            .args(&args.filters),
    )
}
