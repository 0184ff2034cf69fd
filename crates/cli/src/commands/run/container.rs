//! Carrying the layer and its files into Steam's runtime and into Flatpak.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::layer::{self, Layer};

/// What the game must reach besides the layer. Each path is absolute.
pub struct Shared {
    pub read_only: Vec<PathBuf>,
    /// The folder of the trace.
    pub scratch: PathBuf,
    /// The folder that holds each app's folder.
    pub caches: Option<PathBuf>,
    /// Whether `caches` is in the system's cache folder, and not named by a variable.
    pub is_default: bool,
}

/// Steam's runtime, pressure-vessel, imports the layers on the search path by itself, and shares
/// the paths in these variables. Nothing else reads them.
pub fn for_steam(command: &mut Command, shared: &Shared) {
    let writable = shared.caches.iter().chain([&shared.scratch]);
    let paths = (writable.map(|path| ("PRESSURE_VESSEL_FILESYSTEMS_RW", path)))
        .chain((shared.read_only.iter()).map(|path| ("PRESSURE_VESSEL_FILESYSTEMS_RO", path)));
    for (variable, path) in paths {
        // A path with a colon cannot be listed. Most runs have no container, so that is no error.
        let _ = layer::append(command, variable, path.as_os_str());
    }
}

/// Where options go in a command line that has `flatpak run`, perhaps behind wrappers.
pub fn after_flatpak_run(words: &[OsString]) -> Option<usize> {
    let is_flatpak = |word| Path::new(word).file_name() == Some(OsStr::new("flatpak"));
    let flatpak = words.iter().position(is_flatpak)?;
    let is_verb = |word: &OsString| !word.as_encoded_bytes().starts_with(b"-");
    let verb = flatpak + 1 + words[flatpak + 1..].iter().position(is_verb)?;
    (words[verb] == "run").then_some(verb + 1)
}

/// The options of `flatpak run` for one launch. Flatpak passes on our own variables, but unsets the
/// layers' search path, and shares no file unasked.
pub fn flatpak_options(layer: &Layer, shared: &Shared) -> Vec<OsString> {
    let mut search = OsString::from("--env=VK_ADD_LAYER_PATH=");
    search.push(in_flatpak(&layer.manifest_folder));
    let mut options = vec![search, filesystem(&shared.scratch, "")];
    let read_only = [&layer.manifest_folder, &layer.library].into_iter();
    for path in read_only.chain(&layer.library_32).chain(&shared.read_only) {
        options.push(match path.starts_with("/usr") {
            true => "--filesystem=host-os:ro".into(),
            false => filesystem(path, ":ro"),
        });
    }
    match &shared.caches {
        // The sandbox has a cache folder of its own, and this form is mounted inside it.
        Some(_) if shared.is_default => options.push("--filesystem=xdg-cache/pipewarm".into()),
        Some(caches) => options.push(filesystem(caches, "")),
        None => {}
    }
    options.dedup();
    options
}

/// Where a file of the host is in a Flatpak sandbox, whose `/usr` is its runtime's.
pub fn in_flatpak(path: &Path) -> PathBuf {
    match path.strip_prefix("/usr") {
        Ok(rest) => Path::new("/run/host/usr").join(rest),
        Err(_) => path.to_owned(),
    }
}

fn filesystem(path: &Path, mode: &str) -> OsString {
    // Flatpak reads what follows a colon as the mode, unless a backslash comes first.
    let path = path
        .to_string_lossy()
        .replace('\\', r"\\")
        .replace(':', r"\:");
    format!("--filesystem={path}{mode}").into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_go_after_flatpak_run_and_into_no_other_command() {
        for (line, at) in [
            ("flatpak run org.game.Game", Some(2)),
            (
                "gamemoderun /usr/bin/flatpak --user run org.game.Game",
                Some(4),
            ),
            ("flatpak install run", None),
            ("flatpak", None),
            ("game run", None),
        ] {
            let words: Vec<_> = line.split(' ').map(OsString::from).collect();
            assert_eq!(after_flatpak_run(&words), at, "{line}");
        }
    }

    #[cfg(unix)]
    #[test]
    fn a_layer_under_usr_is_reached_through_run_host() {
        let layer = Layer {
            library: "/usr/lib/layer.so".into(),
            library_32: Some("/usr/lib32/layer.so".into()),
            manifest_folder: "/usr/share/layers".into(),
        };
        let shared = Shared {
            read_only: Vec::new(),
            scratch: "/tmp/a:b".into(),
            caches: Some("/caches".into()),
            is_default: false,
        };
        let expected = [
            "--env=VK_ADD_LAYER_PATH=/run/host/usr/share/layers",
            r"--filesystem=/tmp/a\:b",
            "--filesystem=host-os:ro",
            "--filesystem=/caches",
        ];
        assert_eq!(flatpak_options(&layer, &shared), expected);
    }
}
