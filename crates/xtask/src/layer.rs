//! The layer, as cargo builds it for a test or a benchmark whose package depends on `pipewarm-layer`.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::c_package::put;
use crate::drivers::Driver;
use crate::shell::workspace_root;

/// The layer's name in `VK_INSTANCE_LAYERS`.
pub const NAME: &str = "VK_LAYER_PIPEWARM_cache";

/// The file name of the layer's library on this system.
pub fn file_name() -> String {
    format!("{DLL_PREFIX}pipewarm_layer{DLL_SUFFIX}")
}

/// The library that was built with the current program.
///
/// # Errors
///
/// Cargo has not built the layer.
pub fn library() -> Result<PathBuf> {
    // On Mesa 26 the current program is a copy, and any other driver gives its original.
    let program = Driver::Radv25.program(env::current_exe()?)?;
    let library = program.with_file_name(file_name());
    ensure!(
        library.is_file(),
        "cargo has not built {}",
        library.display()
    );
    Ok(library)
}

/// The manifest for a library at `path`, which is absolute or starts at the manifest's folder.
///
/// # Errors
///
/// The template cannot be read.
pub fn manifest(path: &str) -> Result<String> {
    manifest_of(usize::BITS, path)
}

fn manifest_of(bits: u32, path: &str) -> Result<String> {
    let template = fs::read_to_string(workspace_root().join("crates/hook/src/layer.json"))?;
    let template = template.replace("@BITS@", &bits.to_string());
    Ok(template.replace("@LIBRARY@", &path.replace('\\', r"\\").replace('"', "\\\"")))
}

/// Writes the manifests under `prefix`, for a library at `path`, as [`manifest`] takes it.
///
/// Both have one name, so that the loader never puts the layer in a chain twice.
///
/// # Errors
///
/// The template cannot be read, or `prefix` cannot be written.
pub fn install_manifests(prefix: &Path, path: &str) -> Result<()> {
    write_manifests(prefix, "pipewarm_layer.json", manifest(path)?)
}

/// As [`install_manifests`], for a 32-bit library beside a 64-bit one. The layer has one name, and a
/// loader skips the manifests of the other width.
///
/// # Errors
///
/// As for [`install_manifests`].
pub fn install_manifests_32(prefix: &Path, path: &str) -> Result<()> {
    write_manifests(prefix, "pipewarm_layer_32.json", manifest_of(32, path)?)
}

fn write_manifests(prefix: &Path, name: &str, explicit: String) -> Result<()> {
    let mut implicit: Value = serde_json::from_str(&explicit)?;
    implicit["layer"]["enable_environment"] = json!({ "PIPEWARM": "1" });
    // The loader demands this one, and takes any value as true, so `PIPEWARM_DISABLE` cannot serve.
    implicit["layer"]["disable_environment"] = json!({ "DISABLE_PIPEWARM": "1" });
    for (kind, text) in [
        ("explicit", explicit),
        ("implicit", format!("{implicit:#}\n")),
    ] {
        let path = prefix.join(format!("share/vulkan/{kind}_layer.d/{name}"));
        put(&path, |to| fs::write(to, text))?;
    }
    Ok(())
}

/// Enables the layer for `command`, which is already on a driver, with the app `app`. The cache and
/// the manifest go in `dir`.
///
/// # Errors
///
/// There is no library, or `dir` cannot be written.
pub fn enable(command: &mut Command, dir: &Path, app: &str) -> Result<()> {
    const SEARCH: &str = "VK_LAYER_PATH";
    let manifest_path = dir.join("pipewarm_layer.json");
    if !manifest_path.exists() {
        fs::write(&manifest_path, manifest(&library()?.to_string_lossy())?)?;
    }
    let set = command.get_envs().find(|(name, _)| *name == SEARCH);
    let others = set.map_or_else(|| env::var_os(SEARCH), |(_, value)| value.map(Into::into));
    let search = env::join_paths(
        others
            .iter()
            .flat_map(env::split_paths)
            .chain([manifest_path]),
    )?;
    command
        .env(SEARCH, search)
        .env("VK_INSTANCE_LAYERS", NAME)
        .env("PIPEWARM_DIR", dir)
        .env("PIPEWARM_APP", app);
    Ok(())
}
