//! The layer, as cargo builds it for a test or a benchmark whose package depends on `pipewarm-layer`.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Result, ensure};

use crate::drivers::Driver;
use crate::shell::workspace_root;

/// The name by which the loader knows it.
pub const NAME: &str = "VK_LAYER_PIPEWARM_cache";

/// The file name of its library on this system.
pub fn file_name() -> String {
    format!("{DLL_PREFIX}pipewarm_layer{DLL_SUFFIX}")
}

/// The library that was built with the current program.
///
/// # Errors
///
/// There is none.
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
    let template = fs::read_to_string(workspace_root().join("crates/hook/src/layer.json"))?;
    Ok(template.replace("@LIBRARY@", &path.replace('\\', r"\\").replace('"', "\\\"")))
}

/// Turns it on for `command`, which is already on a driver, with the app `app` and the cache in `dir`.
/// The manifest goes there too.
///
/// # Errors
///
/// There is no library, or `dir` cannot be written.
pub fn enable(command: &mut Command, dir: &Path, app: &str) -> Result<()> {
    const SEARCH: &str = "VK_LAYER_PATH";
    let ours = dir.join("pipewarm_layer.json");
    if !ours.exists() {
        fs::write(&ours, manifest(&library()?.to_string_lossy())?)?;
    }
    let set = command.get_envs().find(|(name, _)| *name == SEARCH);
    let others = set.map_or_else(|| env::var_os(SEARCH), |(_, value)| value.map(Into::into));
    let search = env::join_paths(others.iter().flat_map(env::split_paths).chain([ours]))?;
    command
        .env(SEARCH, search)
        .env("VK_INSTANCE_LAYERS", NAME)
        .env("PIPEWARM_DIR", dir)
        .env("PIPEWARM_APP", app);
    Ok(())
}
