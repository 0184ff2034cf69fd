//! Vulkan programs that others wrote, installed on first use, to run under the layer.

use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

use crate::drivers::Driver;
use crate::once::{once, recreate};
use crate::shell::{apt_install, output, pip_install, target_dir, workspace_root};

/// Arguments for pip. ncnn's own list of dependencies would bring OpenCV.
const WHEELS: [&str; 2] = ["pygfx==0.17.0 wgpu==0.33.0", "--no-deps ncnn==1.0.20261020"];

/// A third-party Vulkan program. Each creates the same pipelines every time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Program {
    /// Compute pipelines, in an empty cache of its own.
    Ncnn,
    /// Graphics pipelines through wgpu, with no cache. It never destroys its device.
    Pygfx,
    /// One pipeline, and frames presented to Xvfb.
    Vkcube,
}

impl Program {
    /// A command that runs it on `driver`, behind the words of `launcher`, if any. `size` is the
    /// number of layers, materials or frames. The programs submit work, which a null device cannot take.
    ///
    /// # Errors
    ///
    /// The program or the driver could not be installed.
    pub fn command(self, driver: Driver, launcher: &[OsString], size: u32) -> Result<Command> {
        let script = |name| -> Result<Vec<OsString>> {
            let script = workspace_root().join("crates/xtask/programs").join(name);
            Ok(vec![python()?.into(), script.into()])
        };
        let (before, program) = match self {
            Self::Ncnn => (&[][..], script("ncnn_net.py")?),
            Self::Pygfx => (&[][..], script("pygfx_scene.py")?),
            Self::Vkcube => {
                install_cube()?;
                (&["xvfb-run", "-a"][..], vec!["vkcube".into(), "--c".into()])
            }
        };
        let before = before.iter().map(OsString::from);
        let words: Vec<_> = before.chain(launcher.to_vec()).chain(program).collect();
        let mut command = driver.command(&words[0])?;
        command
            .args(&words[1..])
            .arg(size.to_string())
            .env("PYTHONPATH", root().join("packages"))
            .env_remove("PYTHONDONTWRITEBYTECODE")
            .env("WGPU_BACKEND_TYPE", "Vulkan")
            .env("MESA_VK_WSI_DEBUG", "sw,linear,noshm");
        Ok(command)
    }
}

/// Installs the programs now, unless they are there already.
///
/// # Errors
///
/// apt or pip failed.
pub fn fetch() -> Result<()> {
    install_cube()?;
    python().map(drop)
}

/// A command for a headless Chromium that keeps its files in the empty folder `profile`, and asks
/// nothing of the network.
///
/// # Errors
///
/// Chromium is missing, and could not be installed.
pub fn chromium(profile: &std::path::Path) -> Result<Command> {
    const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run \
        --disable-background-networking --disable-component-update --disable-sync";
    install_chromium()?;
    let mut command = Command::new("chromium");
    command.args(FLAGS.split(' '));
    command.arg(format!("--user-data-dir={}", profile.display()));
    if crate::shell::is_root() {
        // Chromium refuses to start as root otherwise.
        command.arg("--no-sandbox");
    }
    Ok(command)
}

/// Installs Chromium, unless it is there already.
///
/// # Errors
///
/// apt failed.
pub fn install_chromium() -> Result<()> {
    apt_install(&[("chromium", "chromium")])
}

fn install_cube() -> Result<()> {
    apt_install(&[
        ("vkcube", "vulkan-tools"),
        ("xvfb-run", "xvfb"),
        ("xauth", "xauth"),
    ])
}

fn root() -> PathBuf {
    target_dir().join("programs")
}

/// The interpreter that the packages were installed for, which may not be a later `python3`.
fn python() -> Result<PathBuf> {
    let (packages, record) = (root().join("packages"), root().join("python"));

    once(&root(), &WHEELS.join("\n"), || {
        eprintln!("Installing ncnn and pygfx into {}", packages.display());
        recreate(&packages)?;
        for wheels in WHEELS {
            pip_install(&packages, wheels.split(' '))?;
        }
        let path =
            output(Command::new("python3").args(["-c", "import sys; print(sys.executable)"]))?;
        Ok(fs::write(&record, path.trim())?)
    })
    .context("cannot install ncnn and pygfx")?;
    Ok(fs::read_to_string(record)?.into())
}
