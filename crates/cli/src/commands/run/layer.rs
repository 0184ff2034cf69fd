//! Finding the layer, and telling the Vulkan loader about it.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use pipewarm_hook::layer::{MANIFEST, NAME};

use crate::failure::Failure;
use crate::files;
use crate::output::lossy;

const MANIFEST_NAME: &str = "pipewarm_layer.json";

/// Turns the layer on for `command`, beside whatever layers the user has chosen.
pub fn enable(command: &mut Command, scratch: &Path) -> Result<(), Failure> {
    let manifest = manifest(scratch)?;
    // The loader ignores the second when the first is set.
    let search = match env::var_os("VK_LAYER_PATH") {
        Some(_) => "VK_LAYER_PATH",
        None => "VK_ADD_LAYER_PATH",
    };
    append(command, search, manifest.as_os_str())?;
    append(command, "VK_INSTANCE_LAYERS", NAME.as_ref())
}

/// An entry that is there already keeps its place, which is how a user orders the layers.
fn append(command: &mut Command, variable: &str, entry: &OsStr) -> Result<(), Failure> {
    let given = env::var_os(variable).unwrap_or_default();
    let mut entries: Vec<_> = env::split_paths(&given).collect();
    entries.retain(|each| !each.as_os_str().is_empty());
    if !entries.iter().any(|each| each == entry) {
        entries.push(entry.into());
    }
    let list = env::join_paths(entries).map_err(|error| {
        Failure::bad_call(format!(
            "cannot put {} in {variable}: {error}",
            entry.display()
        ))
    })?;
    command.env(variable, list);
    Ok(())
}

fn manifest(scratch: &Path) -> Result<PathBuf, Failure> {
    let command = env::current_exe().map_err(|error| {
        Failure::bad_call(format!("cannot find this command's folder: {error}"))
    })?;
    let name = format!("{DLL_PREFIX}pipewarm_layer{DLL_SUFFIX}");
    let bin = command.parent().unwrap_or(&command);
    let prefix = bin.parent().unwrap_or(bin);
    let places = [bin.join(&name), prefix.join("lib").join(&name)];
    let Some(library) = places.iter().find(|place| place.is_file()) else {
        return Err(Failure::bad_call(format!(
            "the layer is not at {} or {}. `cargo install` brings no shared library: in pipewarm's \
             sources, `cargo xtask install --prefix DIR` installs the command with its layer, and \
             `cargo build -p pipewarm-layer` builds the layer alone",
            places[0].display(),
            places[1].display(),
        )));
    };
    let installed = prefix
        .join("share/vulkan/explicit_layer.d")
        .join(MANIFEST_NAME);
    if *library == places[1] && installed.is_file() {
        return Ok(installed);
    }

    // Beside the library if that can be, since a launcher's game may start after we have gone.
    let text = MANIFEST.replace(
        "\"@LIBRARY@\"",
        &serde_json::json!(lossy(library)).to_string(),
    );
    let write = |path: PathBuf| match fs::read(&path).is_ok_and(|old| old == text.as_bytes()) {
        true => Ok(path),
        false => files::replace(&path, text.as_bytes()).map(|()| path),
    };
    write(library.with_file_name(MANIFEST_NAME)).or_else(|_| write(scratch.join(MANIFEST_NAME)))
}
