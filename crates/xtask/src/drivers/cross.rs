//! Mesa 25.0.7 for other architectures, with Debian 12's loader.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fmt, fs};

use anyhow::Result;
use serde_json::json;

use super::Driver;
use super::install::{self, MESA_25, SHIM_SUFFIX};
use crate::arch::Arch;
use crate::cc;
use crate::shell::apt_install;

/// A driver for the programs of another architecture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CrossDriver {
    /// RADV for i686, on a null device. 64-bit programs get [`Driver::Radv25`] beside it.
    Radv32,
    /// Turnip for AArch64, on the DRM shim, as a Qualcomm Adreno 740.
    Turnip,
    /// PanVK for AArch64, on the DRM shim, as an Arm Mali-G52.
    Panvk,
}

impl CrossDriver {
    /// The architecture of its programs.
    pub fn arch(self) -> Arch {
        match self {
            Self::Radv32 => Arch::I686,
            Self::Turnip | Self::Panvk => Arch::Aarch64,
        }
    }

    /// The variable and value that give the driver another GPU, for which nothing has been compiled.
    pub fn other_gpu(self) -> (&'static str, &'static str) {
        match self {
            Self::Radv32 => ("RADV_FORCE_FAMILY", "navi10"),
            Self::Turnip => ("FD_GPU_ID", "660"),
            Self::Panvk => ("PAN_GPU_ID", "7093"),
        }
    }

    /// The Vulkan loader's file.
    ///
    /// # Errors
    ///
    /// The drivers could not be fetched.
    pub fn loader(self) -> Result<PathBuf> {
        Ok(library_dirs(self.arch())?[0].join("libvulkan.so.1"))
    }

    /// A command that runs `program` on this driver, as [`Driver::apply`] describes. On AArch64 the
    /// program, and each that it starts, runs under qemu.
    ///
    /// # Errors
    ///
    /// The drivers, qemu or the compiler could not be fetched.
    pub fn command(self, program: &Path) -> Result<Command> {
        let [usr, lib] = library_dirs(self.arch())?;
        let (icd, kernel, gpu) = match self {
            Self::Radv32 => {
                let mut command = Driver::Radv25.command(program)?;
                // Each loader passes over the other width's libraries, as on a player's machine.
                let manifest = manifest(&usr, "radeon")?;
                append(&mut command, "VK_ICD_FILENAMES", [manifest])?;
                append(&mut command, "LD_LIBRARY_PATH", [usr, lib])?;
                return Ok(command);
            }
            Self::Turnip => ("freedreno", "freedreno", ("FD_GPU_ID", "740")),
            Self::Panvk => ("panfrost", "panfrost", ("PAN_GPU_ID", "7212")),
        };
        let mut command = Driver::Radv25.command(QEMU)?;
        let shim = usr.join(format!("lib{kernel}{SHIM_SUFFIX}"));
        command
            .arg(program)
            .envs(qemu_variables(Some(&shim))?)
            .env_remove("LD_LIBRARY_PATH")
            .env("VK_ICD_FILENAMES", manifest(&usr, icd)?)
            .env("PAN_I_WANT_A_BROKEN_VULKAN_DRIVER", "1")
            .envs([gpu]);
        Ok(command)
    }

    /// Lets cargo run the tests of this driver's architecture. They get no driver.
    ///
    /// # Errors
    ///
    /// As for [`CrossDriver::command`].
    pub fn add_runner(self, cargo: &mut Command) -> Result<()> {
        match self.arch() {
            Arch::I686 => append(cargo, "LD_LIBRARY_PATH", library_dirs(Arch::I686)?),
            Arch::Aarch64 => {
                cargo
                    .env("CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER", QEMU)
                    .envs(qemu_variables(None)?);
                Ok(())
            }
        }
    }
}

const QEMU: &str = "qemu-aarch64";

fn root(arch: Arch) -> Result<PathBuf> {
    match arch {
        Arch::I686 => {
            // Programs name the system's dynamic loader, which needs the C library that came with it.
            apt_install(&[("/lib/ld-linux.so.2", "libc6-i386")])?;
            install::ensure_cross("i386", &["libc6"])
        }
        Arch::Aarch64 => {
            apt_install(&[(QEMU, "qemu-user")])?;
            install::ensure_cross("arm64", &[])
        }
    }
}

fn library_dirs(arch: Arch) -> Result<[PathBuf; 2]> {
    let name = match arch {
        Arch::I686 => "i386-linux-gnu",
        Arch::Aarch64 => "aarch64-linux-gnu",
    };
    let root = root(arch)?;
    Ok(["usr/lib", "lib"].map(|dir| root.join(dir).join(name)))
}

/// The variables that give qemu's programs their libraries, and let them start one another.
fn qemu_variables(shim: Option<&Path>) -> Result<[(&'static str, String); 2]> {
    let (root, flags) = (root(Arch::Aarch64)?, ["-shared", "-fPIC"]);
    let headers = super::newer_include_dir()?;
    let exec = cc::build_for(
        Some(Arch::Aarch64),
        "qemu_exec.c",
        "libqemu_exec.so",
        &headers,
        &flags,
    )?;
    let preload = env::join_paths([exec.as_path()].into_iter().chain(shim))?;
    Ok([
        ("QEMU_LD_PREFIX", root.display().to_string()),
        ("QEMU_SET_ENV", format!("LD_PRELOAD={}", preload.display())),
    ])
}

/// A manifest for `libvulkan_<icd>.so` in `dir`. The packaged ones name the system's copy.
fn manifest(dir: &Path, icd: &str) -> Result<PathBuf> {
    let path = dir.join(format!("{icd}.json"));
    if !path.exists() {
        let entry =
            json!({ "library_path": format!("./libvulkan_{icd}.so"), "api_version": "1.3.0" });
        let text = json!({ "file_format_version": "1.0.0", "ICD": entry });
        fs::write(&path, text.to_string())?;
    }
    Ok(path)
}

fn append(
    command: &mut Command,
    variable: &str,
    last: impl IntoIterator<Item = PathBuf>,
) -> Result<()> {
    let set = command.get_envs().find(|(name, _)| *name == variable);
    let list = set.and_then(|(_, value)| value).into_iter();
    let list = env::join_paths(list.flat_map(env::split_paths).chain(last))?;
    command.env(variable, list);
    Ok(())
}

impl fmt::Display for CrossDriver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self {
            Self::Radv32 => "RADV",
            Self::Turnip => "Turnip",
            Self::Panvk => "PanVK",
        };
        write!(f, "{name} {} for {}", MESA_25.version, self.arch())
    }
}
