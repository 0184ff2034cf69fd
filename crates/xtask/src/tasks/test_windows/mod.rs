//! `cargo xtask test-windows`: Windows programs under Wine, whose Vulkan calls reach the host's RADV.

mod loader;
mod msvc;
mod player;
pub(super) mod wine;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use xtask::drivers::Driver;
use xtask::engines;
use xtask::shell::{self, apt_install, target_dir};

use super::cross;
use player::Player;
use wine::{COMPILER, Wine};

const TARGET: &str = "x86_64-pc-windows-gnu";
/// The packages whose tests need neither Vulkan nor the harness.
const TESTED: &[&str] = &["pipewarm-core", "pipewarm-store"];
/// The packages that run on Vulkan under Wine.
const BUILT: &[&str] = &[
    "pipewarm-c",
    "pipewarm-cli",
    "pipewarm-layer",
    "pipewarm-test-engine",
];

#[derive(clap::Args)]
pub struct Args {
    /// Instead, build the C library and the layer for the MSVC target, and run the player's checks on those
    #[arg(long, conflicts_with = "args")]
    msvc: bool,
    /// Arguments for each test program, such as a filter. With any, the starts on Vulkan are left out
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    args: Vec<OsString>,
}

pub fn run(args: &Args) -> Result<()> {
    apt_install(wine::SYSTEM_PACKAGES)?;
    let dir = target_dir().join("test-windows");
    let build = || -> Result<PathBuf> {
        shell::run(&mut cross::cargo("build", BUILT, TARGET, &dir)?)?;
        loader::build(&dir)?;
        Ok(dir.join(TARGET).join("debug"))
    };
    if args.msvc {
        let (built, libraries) = (build()?, msvc::build(&dir)?);
        return Player::install(&Wine::start(&dir)?, &dir, &built, &libraries)?.check();
    }
    let test = || -> Result<Command> {
        let mut test = cross::cargo("test", TESTED, TARGET, &dir)?;
        test.env("CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER", "wine")
            .args(["--tests", "--no-fail-fast"]);
        Ok(test)
    };
    shell::run(test()?.arg("--no-run"))?;
    let built = args.args.is_empty().then(build).transpose()?;
    let wine = Wine::start(&dir)?;
    if let Some(built) = built {
        start_on_vulkan(&wine, &built)?;
        Player::install(&wine, &dir, &built, &built)?.check()?;
    }
    shell::run(wine.enter(&mut test()?).arg("--").args(&args.args))
}

fn start_on_vulkan(wine: &Wine, built: &Path) -> Result<()> {
    let in_c = built.join("engine-in-c.exe");
    let mut compile = engines::compile(COMPILER, "engine.c", &in_c)?;
    shell::run(compile.arg(built.join("libpipewarm.dll.a")))?;
    for (language, program) in [("Rust", built.join("engine.exe")), ("C", in_c)] {
        engines::check(|_| true, |driver| wine.command(driver, &program))
            .with_context(|| format!("from {language}, under Wine"))?;
        eprintln!("Every integration starts cold and then warm from {language}");
    }

    let mut bench = wine.command(Driver::Radv25, &built.join("pipewarm.exe"))?;
    let printed = shell::output(bench.args(["bench", "--count", "4", "--json"]))?;
    ensure!(
        printed.contains(r#""warm":{"hits":4,"#),
        "`pipewarm bench` printed {printed}"
    );
    Ok(())
}
