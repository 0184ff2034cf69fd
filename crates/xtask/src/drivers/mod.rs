//! Real Vulkan drivers that need no GPU.
//!
//! They are Debian 12's Mesa packages, unpacked under `<target>/drivers` on first use, with no root and no
//! change to the system. RADV, AMD's Mesa driver, runs its whole compiler on a *null device*.

mod apt;
mod install;

use std::env;
use std::ffi::OsString;
use std::fmt;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use install::{MESA_22, MESA_25};

/// The GPU that RADV pretends to be.
const GPU: &str = "navi21";

/// Variables that would pick another driver, or change what a driver, a layer or pipewarm does.
const CLEARED: &[&str] = &[
    "ACO_DEBUG",
    "AMDGPU_GPU_ID",
    "MESA_SHADER_CACHE_DIR",
    "PIPEWARM_DIR",
    "PIPEWARM_DISABLE",
    "RADV_DEBUG",
    "RADV_FORCE_FAMILY",
    "RADV_PERFTEST",
    "VK_ADD_DRIVER_FILES",
    "VK_DRIVER_FILES",
    "VK_INSTANCE_LAYERS",
    "VK_LAYER_DISABLES",
    "VK_LAYER_ENABLES",
    "VK_LAYER_SETTINGS_PATH",
    "VK_LOADER_DRIVERS_DISABLE",
    "VK_LOADER_DRIVERS_SELECT",
    "VK_LOADER_LAYERS_ENABLE",
];

const SHIM: &str = "libamdgpu_noop_drm_shim.so";

/// A driver that a child process can run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, clap::ValueEnum)]
pub enum Driver {
    /// RADV 25.0.7 on a null device: compiles and caches, with pipeline libraries and maintenance8.
    Radv25,
    /// RADV 22.3.6 on a null device: compiles and caches, with neither.
    Radv22,
    /// RADV 25.0.7 on the DRM shim: also allocates and submits, as no-ops.
    #[value(name = "shim")]
    Radv25Shim,
    /// lavapipe 25.0.7: draws pixels, and caches nothing.
    Lavapipe,
}

impl Driver {
    /// Makes `command` run on this driver and no other, fetching the drivers if need be.
    ///
    /// The child sees a `navi21` GPU (on RADV), Mesa's disk cache off, the validation layer available,
    /// no implicit layer, and neither `PIPEWARM_DIR` nor `PIPEWARM_DISABLE`. Set `RADV_FORCE_FAMILY`,
    /// `MESA_SHADER_CACHE_DISABLE` or any other variable *afterwards* to override that.
    ///
    /// # Errors
    ///
    /// The drivers could not be fetched.
    pub fn apply(self, command: &mut Command) -> Result<()> {
        let root = install::ensure()?;
        let release = if self == Self::Radv22 {
            &MESA_22
        } else {
            &MESA_25
        };
        let icd = if self == Self::Lavapipe {
            install::LAVAPIPE
        } else {
            install::RADV
        };
        for name in CLEARED {
            command.env_remove(name);
        }

        // This process may itself be on another of these drivers, whose libraries must not leak through.
        let inherited = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
        let inherited =
            env::split_paths(&inherited).filter(|dir| !dir.starts_with(root) && dir.is_absolute());
        let libraries = [release, &MESA_22]
            .into_iter()
            .flat_map(|release| release.search_path(root))
            .chain(inherited);

        let preload = env::var("LD_PRELOAD").unwrap_or_default();
        let mut preload: Vec<&str> = preload
            .split([':', ' '])
            .filter(|lib| !["", SHIM].contains(lib))
            .collect();
        match self {
            Self::Radv25 | Self::Radv22 => {
                command.env("RADV_FORCE_FAMILY", GPU);
            }
            Self::Radv25Shim => {
                // By name, since `LD_PRELOAD` cannot hold a path with a space.
                preload.push(SHIM);
                command.env("AMDGPU_GPU_ID", GPU);
            }
            Self::Lavapipe => {}
        }

        command
            .env("LD_LIBRARY_PATH", env::join_paths(libraries)?)
            .env("LD_PRELOAD", preload.join(":"))
            .env("VK_ICD_FILENAMES", release.manifest(root, icd))
            .env(
                "VK_LAYER_PATH",
                MESA_22.dir(root).join("usr/share/vulkan/explicit_layer.d"),
            )
            .env("VK_LOADER_LAYERS_DISABLE", "~implicit~")
            .env("MESA_SHADER_CACHE_DISABLE", "true")
            .env(
                "XDG_RUNTIME_DIR",
                env::var_os("XDG_RUNTIME_DIR").unwrap_or_else(|| OsString::from(root)),
            );
        Ok(())
    }
}

impl fmt::Display for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (old, new) = (MESA_22.version, MESA_25.version);
        f.pad(&match self {
            Self::Radv25 => format!("RADV {new}"),
            Self::Radv22 => format!("RADV {old}"),
            Self::Radv25Shim => format!("RADV {new} on the DRM shim"),
            Self::Lavapipe => format!("lavapipe {new}"),
        })
    }
}

/// Fetches the drivers now, unless they are there already.
///
/// # Errors
///
/// This is not Debian 12, or apt could not download the packages.
pub fn fetch() -> Result<()> {
    install::ensure().map(drop)
}

/// The folder that holds `vulkan/vulkan.h`.
///
/// # Errors
///
/// The drivers could not be fetched.
pub fn include_dir() -> Result<PathBuf> {
    Ok(MESA_22.dir(install::ensure()?).join("usr/include"))
}

/// The folder that holds the Vulkan loader, `libvulkan.so`.
///
/// # Errors
///
/// The drivers could not be fetched.
pub fn loader_dir() -> Result<PathBuf> {
    Ok(MESA_22.lib_dir(install::ensure()?))
}

/// The GLSL compiler, `glslangValidator`.
///
/// # Errors
///
/// The drivers could not be fetched.
pub fn glslang_validator() -> Result<PathBuf> {
    Ok(MESA_22
        .dir(install::ensure()?)
        .join("usr/bin/glslangValidator"))
}
