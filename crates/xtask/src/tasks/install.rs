//! `cargo xtask install`: the command, the layer and the C library, under one prefix.

use std::env::consts::{ARCH, EXE_SUFFIX, OS};
use std::fs;
use std::path::{self, MAIN_SEPARATOR_STR, Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use xtask::arch::Arch;
use xtask::c_package::{Libraries, put};
use xtask::layer;
use xtask::shell::{self, cargo, target_dir};

use super::cross;
use super::registry::Manifests;

const PACKAGES: [&str; 2] = ["pipewarm-cli", "pipewarm-layer"];
/// Where the command looks for the 32-bit builds.
const FOLDER_32: &str = "lib32";
const FLATPAK_EXTENSION: &str =
    "share/flatpak/extension/org.freedesktop.Platform.VulkanLayer.pipewarm";
const FLATPAK_MOUNT: &str = "/usr/lib/extensions/vulkan/pipewarm";

#[derive(clap::Args, Default)]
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
    /// Also install the layer and the command for 32-bit games, in `lib32/`; a prefix that has them
    /// always gets them anew
    #[arg(long = "with-32-bit")]
    pub with_32_bit: bool,
    /// On Windows, also list the layer in the registry, for PIPEWARM=1 and for elevated programs
    #[arg(long)]
    pub register: bool,
    /// On Windows, take this prefix's layer out of the registry, and install nothing
    #[arg(long, conflicts_with = "register")]
    pub unregister: bool,
}

pub fn run(args: &Args) -> Result<()> {
    ensure!(
        cfg!(windows) || !(args.register || args.unregister),
        "only Windows has a registry: here the loader finds the layer in ~/.local, /usr/local and /usr"
    );
    let prefix = path::absolute(&args.prefix)?;
    let manifests = Manifests {
        prefix: &prefix
            .components()
            .collect::<PathBuf>()
            .display()
            .to_string(),
        reg: &|| Command::new("reg"),
    };
    if args.unregister {
        return manifests.unregister();
    }
    command_and_layer(args)?;
    if args.register {
        eprintln!("Registered the layer under {}", manifests.register()?);
    }
    eprintln!("Building libpipewarm");
    Libraries::build(args.debug)?.install(&args.prefix)?;
    eprintln!("Installed pipewarm in {}", args.prefix.display());
    Ok(())
}

/// Installs all but the C library.
pub fn command_and_layer(args: &Args) -> Result<()> {
    let (prefix, release) = (&args.prefix, (!args.debug).then_some("--release"));
    let (command, library) = (format!("pipewarm{EXE_SUFFIX}"), layer::file_name());
    // The two widths share files and a protocol, so an older 32-bit build must not stay behind.
    let with_32_bit = args.with_32_bit || prefix.join(FOLDER_32).join(&library).exists();
    if with_32_bit {
        ensure!(
            (ARCH, OS) == ("x86_64", "linux"),
            "--with-32-bit is for Linux on x86-64"
        );
        shell::run(cross::cargo_for(Arch::I686, "build", &PACKAGES)?.args(release))?;
    }
    let packages = PACKAGES.map(|name| format!("--package={name}"));
    shell::run(cargo().arg("build").args(packages).args(release))?;

    let built = target_dir().join(if args.debug { "debug" } else { "release" });
    let built_32 = cross::built_for(Arch::I686, args.debug);
    let copy = |from: &Path, name: &str, folder: PathBuf| {
        put(&folder.join(name), |to| fs::copy(from.join(name), to))
    };
    // `from_manifest` leads from the manifests to `root`.
    let install_layer = |root: &Path, from_manifest: &str| -> Result<()> {
        let path = |folder| [from_manifest, folder, &library].join(MAIN_SEPARATOR_STR);
        copy(&built, &library, root.join("lib"))?;
        layer::install_manifests(root, &path("lib"))?;
        if with_32_bit {
            copy(&built_32, &library, root.join(FOLDER_32))?;
            layer::install_manifests_32(root, &path(FOLDER_32))?;
        }
        Ok(())
    };
    copy(&built, &command, prefix.join("bin"))?;
    if with_32_bit {
        copy(&built_32, &command, prefix.join(FOLDER_32))?;
    }
    install_layer(prefix, &[".."; 3].join(MAIN_SEPARATOR_STR))?;
    for branch in &args.flatpak {
        // Flatpak takes a plain folder here as an extension. It links the manifests into another
        // folder, so they name the library where it is mounted.
        let extension = prefix.join(FLATPAK_EXTENSION).join(ARCH).join(branch);
        install_layer(&extension, FLATPAK_MOUNT)?;
    }
    Ok(())
}
