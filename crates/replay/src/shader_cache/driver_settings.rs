//! What changes a driver's code behind Vulkan's back: its variables, and Mesa's drirc.
//!
//! `shaderBinaryUUID` should cover these, but RADV's does not. Covering too much costs only a compile.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{env, fs};

use blake3::{Hash, Hasher};

/// Mesa looks this name up in drirc, in place of the program's own.
const EXECUTABLE: &str = "MESA_DRICONF_EXECUTABLE_OVERRIDE";

/// How the variables of the drivers and their compilers start.
#[rustfmt::skip]
const PREFIXES: &[&str] = &[
    "ACO_", "AGX_", "AMD", "ANV_", "ASAHI_", "BIFROST_", "FD_", "GALLIUM_", "GALLIVM_", "HK_", "IGC_", "INTEL_",
    "IR3_", "JAY_", "LP_", "LVP_", "MESA_", "MVK_", "NAK_", "NIR_", "NVK_", "PAN_", "PANVK_", "RADV_", "TU_",
    "V3D", "VN_", "__GL_",
];

/// Launchers and shells set these for one process and not for another, and they change no code.
#[rustfmt::skip]
const HARMLESS: &[&str] = &[
    "CACHE", "GALLIUM_HUD", "MESA_LOG", "MESA_VK_DEVICE_SELECT", "MESA_VK_WSI_", "_proxy", "npm_", EXECUTABLE,
];

/// Each option of drirc, such as `radv_invariant_geom`, is also a variable of that name.
fn is_drivers(name: &str) -> bool {
    let is_option =
        name.starts_with(|first: char| first.is_ascii_lowercase()) && name.contains('_');
    (is_option || PREFIXES.iter().any(|prefix| name.starts_with(prefix)))
        && !HARMLESS.iter().any(|part| name.contains(part))
}

/// The files that Mesa may read, in its order.
fn drirc_files() -> Vec<PathBuf> {
    let listed = |folder: &Path| {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let mut files: Vec<_> = entries.map(|entry| entry.path()).collect();
        files.sort();
        files
    };
    let mut files = match env::var_os("DRIRC_CONFIGDIR") {
        Some(folder) => listed(folder.as_ref()),
        None => Vec::new(),
    };
    for (data, config) in [("/usr", ""), ("/usr/local", "/usr/local")] {
        files.extend(listed(format!("{data}/share/drirc.d").as_ref()));
        files.push(format!("{config}/etc/drirc").into());
    }
    files.extend(env::var_os("HOME").map(|home| Path::new(&home).join(".drirc")));
    // Reading a pipe would block.
    files.retain(|path| path.is_file());
    files
}

/// A hash of the settings in force for the program `executable`.
pub(super) fn hash(executable: &str) -> Hash {
    let mut hasher = Hasher::new();
    let mut add = |bytes: &[u8]| _ = hasher.update(blake3::hash(bytes).as_bytes());
    let executable = env::var_os(EXECUTABLE).unwrap_or_else(|| executable.into());
    add(executable.as_encoded_bytes());
    let is_wanted = |(name, _): &(OsString, _)| is_drivers(&name.to_string_lossy());
    let mut variables: Vec<_> = env::vars_os().filter(is_wanted).collect();
    variables.sort();
    for (name, value) in variables {
        add(name.as_encoded_bytes());
        add(value.as_encoded_bytes());
    }
    for file in drirc_files() {
        add(&fs::read(file).unwrap_or_default());
    }
    hasher.finalize()
}
