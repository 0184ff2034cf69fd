//! Finding the layer, and telling the Vulkan loader about it.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::ffi::{OsStr, OsString};
use std::path::{MAIN_SEPARATOR_STR, Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use pipewarm_hook::internal::layer::{MANIFEST, NAME};

use crate::failure::Failure;
use crate::files;
use crate::output::lossy;
use crate::width::{self, FOLDER_32, HAS_TWO_WIDTHS, Width};

pub const MANIFEST_FOLDER: &str = "pipewarm_layer.d";
const MANIFEST_NAME: &str = "pipewarm_layer.json";
/// The 32-bit layer has the same name. A loader skips the manifest whose `library_arch` is not its own.
const MANIFEST_NAME_32: &str = "pipewarm_layer_32.json";

/// The layer's files.
pub struct Layer {
    pub library: PathBuf,
    /// The build for 32-bit programs, if this is a 64-bit command that has one.
    pub library_32: Option<PathBuf>,
    /// The search path gets a folder, since Steam's runtime skips an entry that names a file.
    pub manifest_folder: PathBuf,
}

/// Turns the layer on for `command`, beside whatever layers the user has chosen.
pub fn enable(command: &mut Command, layer: &Layer) -> Result<(), Failure> {
    // The loader ignores `VK_ADD_LAYER_PATH` when `VK_LAYER_PATH` is set.
    let search = match env::var_os("VK_LAYER_PATH") {
        Some(_) => "VK_LAYER_PATH",
        None => "VK_ADD_LAYER_PATH",
    };
    append(command, search, layer.manifest_folder.as_os_str())?;
    append(command, "VK_INSTANCE_LAYERS", NAME.as_ref())
}

/// Appends to a list variable. An existing entry keeps its place, so a user can order the layers.
pub fn append(command: &mut Command, variable: &str, entry: &OsStr) -> Result<(), Failure> {
    let given = value(command, variable).unwrap_or_default();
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

/// The value that `command` will see, unless that is empty.
pub fn value(command: &Command, variable: &str) -> Option<OsString> {
    let set = command.get_envs().find(|(name, _)| *name == variable);
    let value = set.map_or_else(|| env::var_os(variable), |(_, value)| value.map(Into::into));
    value.filter(|value| !value.is_empty())
}

/// Finds the library, and finds or writes its manifest. `as_seen` gives a path as the game sees it.
pub fn find(scratch: &Path, as_seen: fn(&Path) -> PathBuf) -> Result<Layer, Failure> {
    let command = env::current_exe().map_err(|error| {
        Failure::bad_call(format!("cannot find this command's folder: {error}"))
    })?;
    let name = format!("{DLL_PREFIX}pipewarm_layer{DLL_SUFFIX}");
    let bin = command.parent().unwrap_or(&command);
    let prefix = bin.parent().unwrap_or(bin);
    let candidates = [bin.join(&name), prefix.join("lib").join(&name)];
    let Some(library) = candidates.iter().find(|path| path.is_file()) else {
        return Err(Failure::bad_call(format!(
            "the layer is not at {} or {}. `cargo install` brings no shared library: in pipewarm's \
             sources, `cargo xtask install --prefix DIR` installs the command with its layer, and \
             `cargo build -p pipewarm-layer` builds the layer alone",
            candidates[0].display(),
            candidates[1].display(),
        )));
    };
    let library_32 = Some(width::path_32(&name)?).filter(|path| HAS_TWO_WIDTHS && path.is_file());
    let layer = |manifest_folder| Layer {
        library: library.clone(),
        library_32: library_32.clone(),
        manifest_folder,
    };
    let installed = prefix.join("share/vulkan/explicit_layer.d");
    if *library == candidates[1]
        && installed.join(MANIFEST_NAME).is_file()
        && (library_32.is_none() || installed.join(MANIFEST_NAME_32).is_file())
    {
        return Ok(layer(installed));
    }

    // The manifest has a folder to itself, since the loader parses every JSON file there. That goes
    // beside the library if possible, since a launcher may start a game after `scratch` has gone.
    let write = |folder: PathBuf, library: String, library_32: Option<String>| {
        write_manifest(&folder, MANIFEST_NAME, Width::OWN, &library)?;
        match library_32 {
            Some(library) => write_manifest(&folder, MANIFEST_NAME_32, Width::Bits32, &library)?,
            // A manifest with no library would have the loader report an error.
            None => _ = fs::remove_file(folder.join(MANIFEST_NAME_32)),
        }
        Ok(layer(folder))
    };
    let relative_32 = ["..", "..", FOLDER_32, &name].join(MAIN_SEPARATOR_STR);
    let absolute = |path: &PathBuf| lossy(&as_seen(path));
    write(
        library.with_file_name(MANIFEST_FOLDER),
        ["..", &name].join(MAIN_SEPARATOR_STR),
        library_32.is_some().then_some(relative_32),
    )
    .or_else(|_: Failure| {
        let library_32 = library_32.as_ref().map(absolute);
        write(scratch.join(MANIFEST_FOLDER), absolute(library), library_32)
    })
}

fn write_manifest(folder: &Path, name: &str, width: Width, library: &str) -> Result<(), Failure> {
    let text = MANIFEST
        .replace("@BITS@", &(width as u8).to_string())
        .replace("\"@LIBRARY@\"", &serde_json::json!(library).to_string());
    let path = folder.join(name);
    if !fs::read(&path).is_ok_and(|old| old == text.as_bytes()) {
        fs::create_dir_all(folder).map_err(files::cannot("create", folder))?;
        files::replace(&path, text.as_bytes())?;
    }
    Ok(())
}
