//! Real Vulkan drivers that need no GPU.
//!
//! They are Debian's Mesa packages, unpacked under `<target>/drivers` on first use, with no root and no
//! change to the system. RADV, AMD's Mesa driver, runs its whole compiler on a *null device*, and
//! a *DRM shim* lets a driver do so by standing in for the kernel's.

mod apt;
mod cross;
mod install;
mod intel;
mod registry;
mod relink;

use std::env;
use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

pub use cross::CrossDriver;
pub use install::{source, unpacked};
pub use registry::{registry, registry_header};

use install::{MESA_22, MESA_25, MESA_26, Release, SHIM_SUFFIX};

/// Variables that would pick another driver, or change what a driver, a layer or pipewarm does.
const CLEARED_VARIABLES: &[&str] = &[
    "ACO_DEBUG",
    "AMDGPU_GPU_ID",
    "ASAHI_MESA_DEBUG",
    "FD_GPU_ID",
    "HK_PERFTEST",
    "INTEL_DEBUG",
    "INTEL_SHIM_ID",
    "MESA_SHADER_CACHE_DIR",
    "NAK_DEBUG",
    "NOUVEAU_CHIPSET",
    "NVK_DEBUG",
    "PIPEWARM",
    "PIPEWARM_APP",
    "PIPEWARM_DIR",
    "PIPEWARM_DISABLE",
    "PIPEWARM_LABELS",
    "PIPEWARM_RECIPES",
    "PIPEWARM_RECORD",
    "PIPEWARM_REPLAY",
    "PIPEWARM_REPLAY_PACE",
    "PIPEWARM_REPLAY_PRIORITIZE",
    "PIPEWARM_REPLAY_RESTRICT",
    "PIPEWARM_REPLAY_THREADS",
    "PIPEWARM_SHARDS",
    "RADV_DEBUG",
    "RADV_FORCE_FAMILY",
    "RADV_PERFTEST",
    "STEAM_COMPAT_APP_ID",
    "SteamAppId",
    "TU_DEBUG",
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
    /// RADV of Mesa 26 on the DRM shim, as an AMD Radeon RX 6800.
    Radv26,
    /// NVK of Mesa 26 on the DRM shim, as an NVIDIA Ampere.
    Nvk,
    /// Turnip of Mesa 26 on the DRM shim, as a Qualcomm Adreno 740.
    Turnip,
    /// Honeykrisp of Mesa 26 on the DRM shim, as an Apple M1.
    Honeykrisp,
    /// ANV 25.0.7 on our own DRM shim, as an Intel Arc A770.
    Anv,
    /// ANV of Mesa 26 on that shim. Its keys depend on uninitialised memory, so what one process compiles misses in another.
    Anv26,
}

/// One driver for each vendor's GPUs: five compilers, and five cache formats.
pub const VENDORS: &[Driver] = &[
    Driver::Radv26,
    Driver::Nvk,
    Driver::Turnip,
    Driver::Honeykrisp,
    Driver::Anv,
];

/// What makes up a [`Driver`].
struct Config {
    name: &'static str,
    release: &'static Release,
    /// The ICD's name, as in `libvulkan_<icd>.so`.
    icd: &'static str,
    /// The kernel driver that a DRM shim stands in for.
    shim: Option<&'static str>,
    /// The variable that chooses the GPU, and its value.
    gpu: Option<(&'static str, &'static str)>,
}

impl Driver {
    fn config(self) -> Config {
        let null_device = Some(("RADV_FORCE_FAMILY", "navi21"));
        let radeon = Some(("AMDGPU_GPU_ID", "navi21"));
        let ampere = Some(("NOUVEAU_CHIPSET", "174"));
        let adreno = Some(("FD_GPU_ID", "740"));
        let (i915, arc) = (Some(intel::KERNEL_DRIVER), Some(("INTEL_SHIM_ID", "56a0")));
        let (name, release, icd, shim, gpu) = match self {
            Self::Radv25 => ("RADV", &MESA_25, "radeon", None, null_device),
            Self::Radv22 => ("RADV", &MESA_22, "radeon", None, null_device),
            Self::Radv25Shim => ("RADV", &MESA_25, "radeon", Some("amdgpu"), radeon),
            Self::Lavapipe => ("lavapipe", &MESA_25, "lvp", None, None),
            Self::Radv26 => ("RADV", &MESA_26, "radeon", Some("amdgpu"), radeon),
            Self::Nvk => ("NVK", &MESA_26, "nouveau", Some("nouveau"), ampere),
            Self::Turnip => ("Turnip", &MESA_26, "freedreno", Some("freedreno"), adreno),
            Self::Honeykrisp => ("Honeykrisp", &MESA_26, "asahi", Some("asahi"), None),
            Self::Anv => ("ANV", &MESA_25, "intel", i915, arc),
            Self::Anv26 => ("ANV", &MESA_26, "intel", i915, arc),
        };
        Config {
            name,
            release,
            icd,
            shim,
            gpu,
        }
    }

    /// Whether this is of Mesa 26, where a program runs as a copy: see [`Driver::program`].
    pub fn is_mesa_26(self) -> bool {
        self.config().release.version == MESA_26.version
    }

    /// A command that runs `program` on this driver, as [`Driver::apply`] describes.
    ///
    /// # Errors
    ///
    /// As for [`Driver::program`].
    pub fn command(self, program: impl AsRef<Path>) -> Result<Command> {
        let mut command = Command::new(program.as_ref());
        self.apply(&mut command)?;
        Ok(command)
    }

    /// The file to start for `program`, when another program on this driver is to start it.
    ///
    /// Mesa 26 needs a newer C library than the system's, so there it is a copy that names that library.
    ///
    /// # Errors
    ///
    /// The drivers could not be fetched, or Mesa 26 was asked to run a script or a missing program.
    pub fn program(self, program: impl AsRef<Path>) -> Result<PathBuf> {
        if self.is_mesa_26() {
            relink::copy(program.as_ref())
        } else {
            Ok(relink::original(program.as_ref()))
        }
    }

    /// Makes `command` run on this driver and no other, fetching the drivers if need be.
    ///
    /// The child sees a `navi21` GPU (on RADV), Mesa's disk cache off, the validation layer available,
    /// no implicit layer, and neither `PIPEWARM_DIR` nor `PIPEWARM_DISABLE`. Set `RADV_FORCE_FAMILY`,
    /// `MESA_SHADER_CACHE_DISABLE` or any other variable *afterwards* to override that.
    ///
    /// Set the standard streams afterwards too: where [`Driver::program`] gives another file, the command
    /// is made anew, and keeps only its arguments, variables and folder.
    ///
    /// # Errors
    ///
    /// As for [`Driver::program`].
    pub fn apply(self, command: &mut Command) -> Result<()> {
        let config = self.config();
        let program = self.program(command.get_program())?;
        if program != command.get_program() {
            *command = with_program(command, &program);
        }
        // Mesa 26's libraries are found through the program, and it has its own layers.
        let (root, searched, layers) = if self.is_mesa_26() {
            (install::ensure_26()?, vec![], &MESA_26)
        } else {
            (install::ensure()?, vec![config.release, &MESA_22], &MESA_22)
        };
        for name in CLEARED_VARIABLES {
            command.env_remove(name);
        }

        // This process may itself be on another of these drivers, whose libraries must not leak through.
        let inherited = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
        let inherited =
            env::split_paths(&inherited).filter(|dir| !dir.starts_with(root) && dir.is_absolute());
        let own_shim = match config.shim {
            Some(intel::KERNEL_DRIVER) => Some(intel::shim_dir()?),
            _ => None,
        };
        let libraries = searched
            .into_iter()
            .flat_map(|release| release.search_path(root))
            .chain(own_shim)
            .chain(inherited);

        // The shim is given by name, since `LD_PRELOAD` cannot hold a path with a space.
        let shim = config
            .shim
            .map(|kernel| format!("lib{kernel}{SHIM_SUFFIX}"));
        let preload = env::var("LD_PRELOAD").unwrap_or_default();
        let preload: Vec<&str> = preload
            .split([':', ' '])
            .filter(|lib| !lib.is_empty() && !lib.ends_with(SHIM_SUFFIX))
            .chain(shim.as_deref())
            .collect();

        command
            .envs(config.gpu)
            .env("LD_LIBRARY_PATH", env::join_paths(libraries)?)
            .env("LD_PRELOAD", preload.join(":"))
            .env(
                "VK_ICD_FILENAMES",
                config.release.manifest(root, config.icd)?,
            )
            .env(
                "VK_LAYER_PATH",
                layers.dir(root).join("usr/share/vulkan/explicit_layer.d"),
            )
            .env("VK_LOADER_LAYERS_DISABLE", "~implicit~")
            .env("MESA_SHADER_CACHE_DISABLE", "true")
            // A debug build then aborts if it records a pipeline that replay would not accept.
            .env("PIPEWARM_CHECK_RECIPES", "1")
            .env(
                "XDG_RUNTIME_DIR",
                env::var_os("XDG_RUNTIME_DIR").unwrap_or_else(|| OsString::from(root)),
            );
        Ok(())
    }
}

fn with_program(command: &Command, program: &Path) -> Command {
    let mut new = Command::new(program);
    new.args(command.get_args());
    for (name, value) in command.get_envs() {
        match value {
            Some(value) => new.env(name, value),
            None => new.env_remove(name),
        };
    }
    if let Some(dir) = command.get_current_dir() {
        new.current_dir(dir);
    }
    new
}

impl fmt::Display for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Config { name, release, .. } = self.config();
        let place = match self {
            Self::Radv25Shim => " on the DRM shim",
            _ => "",
        };
        f.pad(&format!("{name} {}{place}", release.version))
    }
}

/// Fetches the drivers now, unless they are there already.
///
/// # Errors
///
/// This is not Debian 12, or apt or pip could not download the packages.
pub fn fetch() -> Result<()> {
    install::ensure()?;
    install::ensure_26()?;
    intel::shim_dir()?;
    registry().map(drop)
}

/// The folder that holds `vulkan/vulkan.h`.
///
/// # Errors
///
/// The drivers could not be fetched.
pub fn include_dir() -> Result<PathBuf> {
    Ok(MESA_22.dir(install::ensure()?).join("usr/include"))
}

/// The folder that holds Debian 13's `vulkan/vulkan.h`, which is of Vulkan 1.4.
///
/// # Errors
///
/// The drivers could not be fetched.
pub fn newer_include_dir() -> Result<PathBuf> {
    Ok(MESA_26.dir(install::ensure_26()?).join("usr/include"))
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
