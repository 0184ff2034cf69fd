//! How many of a pack's entries are sound.

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};

use pipewarm_ash::Entry;
use pipewarm_store::internal::pack::{self, VerifyReport};
use serde_json::Value;

#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// All entries, with those on damaged index pages, or `None` if the pack cannot be opened.
    entries: Option<u64>,
    sound: u64,
}

impl From<VerifyReport> for Counts {
    fn from(found: VerifyReport) -> Self {
        Self {
            entries: Some(found.sound + found.damaged + found.lost_rows),
            sound: found.sound,
        }
    }
}

impl Counts {
    pub fn is_sound(self) -> bool {
        self.entries == Some(self.sound)
    }

    pub fn add_to(self, object: &mut Value) {
        object["entries"] = self.entries.into();
        object["sound_entries"] = self.sound.into();
    }
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.entries {
            Some(entries) => write!(f, "{} of {entries} entries are sound", self.sound),
            None => f.write_str("no entry can be read"),
        }
    }
}

/// The counts of each pack among some files. They are taken before a command removes the files.
#[derive(Default)]
pub struct PackCounts(HashMap<PathBuf, Counts>);

impl PackCounts {
    pub fn of<'a>(files: impl IntoIterator<Item = &'a Entry>) -> Self {
        let packs = files.into_iter().filter(|file| file.kind().is_packed());
        let count = |path: &Path| pack::verify(path).map(Counts::from).unwrap_or_default();
        let paths = packs.map(Entry::path);
        Self(paths.map(|path| (path.to_owned(), count(path))).collect())
    }

    /// A suffix such as `, 3 of 3 entries are sound`, which is empty unless the file is a pack.
    pub fn text(&self, path: &Path) -> String {
        self.0
            .get(path)
            .map_or_else(String::new, |counts| format!(", {counts}"))
    }

    /// Adds the counts to a file's JSON object, if the file is a pack.
    pub fn json(&self, path: &Path, mut object: Value) -> Value {
        if let Some(counts) = self.0.get(path) {
            counts.add_to(&mut object);
        }
        object
    }

    /// As [`PackCounts::text`], for all the packs together.
    pub fn total(&self) -> String {
        let entries = self
            .0
            .values()
            .filter_map(|counts| counts.entries)
            .reduce(|a, b| a + b);
        let sound: u64 = self.0.values().map(|counts| counts.sound).sum();
        entries.map_or_else(String::new, |entries| {
            format!(", in whose packs {sound} of {entries} entries were sound")
        })
    }
}
