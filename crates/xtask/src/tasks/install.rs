//! `cargo xtask install`: the command, the layer and the C library, under one prefix.

use std::env::consts::{ARCH, EXE_SUFFIX};
use std::fs;
use std::path::{MAIN_SEPARATOR_STR, PathBuf};

use anyhow::Result;
use xtask::c_package::{Libraries, put};
use xtask::layer;
use xtask::shell::{self, cargo, target_dir};

const FLATPAK_EXTENSION: &str =
    "share/flatpak/extension/org.freedesktop.Platform.VulkanLayer.pipewarm";
const FLATPAK_MOUNT: &str = "/usr/lib/extensions/vulkan/pipewarm";

#[derive(clap::Args)]
pub struct Args {
    /// The folder that gets `bin/`, `include/`, `lib/` and `share/`; it can be moved afterwards
    #[arg(long, value_name = "DIR")]
    pub prefix: PathBuf,
    /// Build without optimisation
    #[arg(long)]
    pub debug: bool,
    /// Also install the layer for Flatpak apps on this branch of the Freedesktop runtime, such as
    /// 25.08; Flatpak finds it if the prefix is ~/.local
    #[arg(long, value_name = "BRANCH")]
    pub flatpak: Vec<String>,
}

pub fn run(
    Args {
        prefix,
        debug,
        flatpak,
    }: &Args,
) -> Result<()> {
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
    let from_manifest = ["..", "..", "..", "lib", &library].join(MAIN_SEPARATOR_STR);
    layer::install_manifests(prefix, &from_manifest)?;
    for branch in flatpak {
        // Flatpak takes a plain folder here as an extension. It links the manifests into another
        // folder, so they name the library where it is mounted.
        let extension = prefix.join(FLATPAK_EXTENSION).join(ARCH).join(branch);
        put(&extension.join("lib").join(&library), |to| {
            fs::copy(built.join(&library), to)
        })?;
        layer::install_manifests(&extension, &format!("{FLATPAK_MOUNT}/lib/{library}"))?;
    }
    eprintln!("Installed pipewarm in {}", prefix.display());
    Ok(())
}
