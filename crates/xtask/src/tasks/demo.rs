//! `cargo xtask demo`: `pipewarm bench`, on whatever this machine has.

use std::env;
use std::ffi::OsString;
use std::process::Command;

use anyhow::{Context, Result};
use xtask::drivers::Driver;
use xtask::shell::{self, cargo, target_dir};

const WHAT_TO_INSTALL: &str = "the demo found no GPU, and could not fetch a driver that needs none.\n\
    With a GPU, install its Vulkan driver and the loader (Debian and Ubuntu: mesa-vulkan-drivers and \
    libvulkan1; Windows: the vendor's driver; macOS: the Vulkan SDK).\n\
    With none, run this on Debian 12 (a container will do) with access to its package mirror";

#[derive(clap::Args)]
pub struct Args {
    /// Arguments for `pipewarm bench`
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    args: Vec<OsString>,
}

pub fn run(args: &Args) -> Result<()> {
    let program = format!("pipewarm{}", env::consts::EXE_SUFFIX);
    let mut bench = Command::new(target_dir().join("release").join(program));
    bench.arg("bench").args(&args.args);

    // The driver is found before the build, so that a machine without one fails at once.
    if !has_gpu()? {
        eprintln!(
            "No GPU found: using {} on a null device, which runs the real compiler.",
            Driver::Radv25
        );
        Driver::Radv25.apply(&mut bench).context(WHAT_TO_INSTALL)?;
    }
    shell::run(cargo().args(["build", "--release", "--package", "pipewarm-cli"]))?;
    shell::run(&mut bench)
}

/// Whether there is a GPU. A child process asks, since a broken loader or driver can crash whoever loads it.
fn has_gpu() -> Result<bool> {
    Ok(Command::new(env::current_exe()?)
        .arg("probe-gpu")
        .output()?
        .status
        .success())
}
