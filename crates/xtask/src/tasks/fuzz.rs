//! `cargo xtask fuzz`: libFuzzer on each parser in turn, with the stable toolchain.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use xtask::shell::{self, apt_install, cargo, is_present, target_dir, workspace_root};

/// How long each target runs in the full trial.
pub const FULL_SECONDS: u32 = 600;

const CARGO_FUZZ: &str = "cargo-fuzz";
const CARGO_FUZZ_VERSION: &str = "0.13.2";

#[derive(clap::Args)]
pub struct Args {
    /// How long each target runs
    // libFuzzer takes 0 to mean no limit.
    #[arg(long, default_value_t = FULL_SECONDS, value_parser = clap::value_parser!(u32).range(1..))]
    pub seconds: u32,
    /// Which of fuzz/fuzz_targets to run [default: all]
    #[arg(value_name = "TARGET")]
    pub targets: Vec<String>,
}

pub fn run(args: &Args) -> Result<()> {
    let known = known_targets()?;
    for target in &args.targets {
        let names = known.join(", ");
        ensure!(
            known.contains(target),
            "there is no fuzz target `{target}`; there are {names}"
        );
    }
    let targets = if args.targets.is_empty() {
        &known
    } else {
        &args.targets
    };

    // The targets are built once and run directly, so that an edit cannot break a long run.
    let programs = build()?;
    for target in targets {
        let [corpus, artifacts] =
            ["corpus", "artifacts"].map(|dir| fuzz_dir().join(dir).join(target));
        fs::create_dir_all(&corpus)?;
        fs::create_dir_all(&artifacts)?;
        eprintln!("Fuzzing {target} for {} s", args.seconds);
        shell::run(
            Command::new(programs.join(target))
                .arg(format!("-max_total_time={}", args.seconds))
                .arg(format!("-artifact_prefix={}/", artifacts.display()))
                .args([
                    "-timeout=60",
                    "-verbosity=0",
                    "-print_funcs=0",
                    "-print_final_stats=1",
                ])
                .arg(corpus),
        )
        .with_context(|| {
            format!(
                "fuzzing {target} failed; a finding's input is in {}",
                artifacts.display()
            )
        })?;
    }
    eprintln!("No finding in {}", targets.join(", "));
    Ok(())
}

fn fuzz_dir() -> PathBuf {
    workspace_root().join("fuzz")
}

fn known_targets() -> Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(fuzz_dir().join("fuzz_targets"))? {
        let name = entry?.file_name();
        names.extend(
            name.to_string_lossy()
                .strip_suffix(".rs")
                .map(str::to_owned),
        );
    }
    names.sort();
    Ok(names)
}

/// Builds every target, and returns the folder that holds the programs.
fn build() -> Result<PathBuf> {
    // libFuzzer is built from its C++ source.
    apt_install(&[("c++", "g++")])?;
    let version = shell::output(cargo().arg("-vV"))?;
    let host = version
        .lines()
        .find_map(|line| line.strip_prefix("host: "))
        .context("`cargo -vV` names no host")?;
    let dir = target_dir().join("fuzz");
    // Sanitizers need a nightly compiler, and have nothing to find in parsers with no `unsafe`.
    shell::run(
        Command::new(cargo_fuzz()?)
            .current_dir(workspace_root())
            .args([
                "build",
                "--sanitizer",
                "none",
                "--target",
                host,
                "--target-dir",
            ])
            .arg(&dir),
    )?;
    Ok(dir.join(host).join("release"))
}

/// The machine's cargo-fuzz, or else one installed under the target folder.
fn cargo_fuzz() -> Result<PathBuf> {
    if is_present(CARGO_FUZZ) {
        return Ok(CARGO_FUZZ.into());
    }
    let root = target_dir().join("tools");
    let program = root.join("bin").join(CARGO_FUZZ);
    if !program.exists() {
        shell::run(
            cargo()
                .env("CARGO_TARGET_DIR", root.join("build"))
                .args(["install", CARGO_FUZZ, "--version", CARGO_FUZZ_VERSION])
                .args(["--locked", "--debug", "--root"])
                .arg(&root),
        )?;
    }
    Ok(program)
}
