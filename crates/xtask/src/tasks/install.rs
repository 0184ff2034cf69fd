//! `cargo xtask install`: the command, the layer and the C library, under one prefix.

use std::env::consts::EXE_SUFFIX;
use std::fs;
use std::path::{MAIN_SEPARATOR_STR, PathBuf};

use anyhow::Result;
use xtask::c_package::{Libraries, put};
use xtask::layer;
use xtask::shell::{self, cargo, target_dir};

#[derive(clap::Args)]
pub struct Args {
    /// The folder that gets `bin/`, `include/`, `lib/` and `share/`; it can be moved afterwards
    #[arg(long, value_name = "DIR")]
    pub prefix: PathBuf,
    /// Build without optimisation
    #[arg(long)]
    pub debug: bool,
}

pub fn run(Args { prefix, debug }: &Args) -> Result<()> {
    let mut build = cargo();
    build.args([
        "build",
        "--package=pipewarm-cli",
        "--package=pipewarm-layer",
    ]);
    shell::run(build.args((!debug).then_some("--release")))?;
    eprintln!("Building libpipewarm");
    Libraries::build(*debug)?.install(prefix)?;

    let built = target_dir().join(if *debug { "debug" } else { "release" });
    let (command, library) = (format!("pipewarm{EXE_SUFFIX}"), layer::file_name());
    for (name, folder) in [(&command, "bin"), (&library, "lib")] {
        put(&prefix.join(folder).join(name), |to| {
            fs::copy(built.join(name), to)
        })?;
    }
    // Explicit: the loader lists it, and turns it on only for a program that asks.
    let manifest = layer::manifest(&["..", "..", "..", "lib", &library].join(MAIN_SEPARATOR_STR))?;
    let path = prefix.join("share/vulkan/explicit_layer.d/pipewarm_layer.json");
    put(&path, |to| fs::write(to, manifest))?;
    eprintln!("Installed pipewarm in {}", prefix.display());
    Ok(())
}
