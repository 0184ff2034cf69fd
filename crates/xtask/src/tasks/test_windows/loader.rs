//! The Khronos loader for Windows, built from Debian 13's source package. Wine's own loads no layer.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use xtask::drivers;
use xtask::once::{once, recreate};
use xtask::shell::{apt_install, output};

use super::wine::COMPILER;

/// Every process under Wine is elevated, and so the loader ignores its path variables.
#[derive(Clone, Copy, Debug)]
pub enum Prompt {
    /// The loader as Khronos ships it.
    Elevated,
    /// The loader with its option to read those variables anyway, as it does for an ordinary user.
    Ordinary,
}

/// Where [`build`] puts the `vulkan-1.dll` that behaves as it does from `prompt`.
pub fn library(dir: &Path, prompt: Prompt) -> PathBuf {
    dir.join(format!("loader/{prompt:?}.dll"))
}

/// Builds both loaders under `dir`, unless they are there.
pub fn build(dir: &Path) -> Result<()> {
    let root = dir.join("loader");
    once(&root, "1", || {
        apt_install(&[("cmake", "cmake"), ("make", "make"), ("python3", "python3")])?;
        let (source, scratch) = (
            drivers::source("vulkan-loader", "trixie")?,
            root.join("build"),
        );
        eprintln!("Building the Khronos loader for Windows");
        recreate(&scratch)?;
        let cmake = |arguments: &[&str]| {
            output(Command::new("cmake").current_dir(&scratch).args(arguments))
        };
        let (source, here) = (source.to_str(), scratch.to_str());
        let (source, here) = source
            .zip(here)
            .context("the build folder's path is not UTF-8")?;

        let headers = format!("{source}/vulkan-headers");
        cmake(&[
            "-S",
            &headers,
            "-B",
            "headers",
            "-DVULKAN_HEADERS_ENABLE_MODULE=OFF",
            "-DVULKAN_HEADERS_ENABLE_TESTS=OFF",
        ])?;
        cmake(&["--install", "headers", "--prefix", "installed"])?;
        // Debian strips the generated sources.
        fs::create_dir_all(format!("{source}/loader/generated"))?;
        let mut generate = Command::new("python3");
        generate.args(["scripts/generate_source.py", "vulkan-headers/registry"]);
        output(generate.current_dir(source))?;

        for (prompt, reads_variables) in [(Prompt::Elevated, "OFF"), (Prompt::Ordinary, "ON")] {
            cmake(&[
                "-S",
                source,
                "-B",
                "loader",
                "-DCMAKE_SYSTEM_NAME=Windows",
                "-DCMAKE_SYSTEM_PROCESSOR=x86_64",
                &format!("-DCMAKE_C_COMPILER={COMPILER}"),
                "-DUSE_GAS=ON",
                &format!("-DVulkanHeaders_DIR={here}/installed/share/cmake/VulkanHeaders"),
                &format!("-DLOADER_USE_UNSAFE_FILE_SEARCH={reads_variables}"),
            ])?;
            cmake(&["--build", "loader", "--parallel", "2"])?;
            fs::copy(
                scratch.join("loader/loader/vulkan-1.dll"),
                library(dir, prompt),
            )?;
        }
        Ok(fs::remove_dir_all(scratch)?)
    })
    .context("cannot build the Khronos loader")
}
