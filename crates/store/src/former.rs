//! The folders of an app's former names, which it reads and never changes.

use std::path::Path;

use crate::fs::names::{Former, Slug};
use crate::location::Location;
use crate::{Options, fs};

/// The former names that are recorded in an app's folder, in order of name.
pub fn recorded(folder: &Path) -> Vec<Former> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let names = entries.filter_map(|entry| Former::parse(entry.file_name().to_str()?));
    let mut names: Vec<_> = names.collect();
    names.sort_by_key(Former::file_name);
    names
}

/// Makes `options` read the folders of these names, and of those that are recorded.
pub fn with_names(mut options: Options, own: &[String], wrappers: &[String]) -> Options {
    let Ok(Some(folder)) = options.app_folder() else {
        return options;
    };
    let mut names = Vec::new();
    for (texts, is_wrapper) in [(own, false), (wrappers, true)] {
        let folders = texts.iter().filter_map(|text| Slug::new("app", text).ok());
        names.extend(folders.map(|folder| Former { folder, is_wrapper }));
    }
    for name in names.into_iter().chain(recorded(&folder)) {
        let is_known = options.former.iter().any(|it| it.folder == name.folder);
        if !is_known && !folder.ends_with(name.folder()) {
            options.former.push(name);
        }
    }
    options
}

/// Makes `options` read the folders of the recorded names that were this app's alone.
pub fn with_own_names(options: Options) -> Options {
    let mut options = with_names(options, &[], &[]);
    options.former.retain(|name| !name.is_wrapper);
    options
}

/// Read-only options for each former name of `options`.
pub fn sources(options: &Options) -> Vec<Options> {
    let read_only = |name: &Former| {
        let mut options = options.in_folder(name.folder()).read_only(true);
        options.autosave = None;
        options
    };
    options.former.iter().map(read_only).collect()
}

/// Records the former names of a location's app, whose folder exists.
pub(crate) fn record(
    Location {
        options, folder, ..
    }: &Location,
) {
    for name in options.former.iter().filter(|_| !options.read_only) {
        let path = folder.path().join(name.file_name());
        if !path.exists() {
            fs::optional(fs::create_new(&path));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_cannot_name_a_folder_elsewhere() {
        for name in ["game.former", "Game-1-2+0123456789ab.wrapper"] {
            assert_eq!(Former::parse(name).unwrap().file_name(), name);
        }
        for name in [
            "...former",
            ".former",
            r"a\b.former",
            "c:.wrapper",
            "save.lock",
            "a.former.b",
        ] {
            assert_eq!(Former::parse(name), None, "{name}");
        }
    }
}
