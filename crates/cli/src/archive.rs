//! The summary of a Fossilize archive that `inspect` and `verify` print.

use std::fs::File;
use std::path::Path;

use pipewarm_recipe::fossilize::{self, Archive, EntryError, Error};
use serde_json::{Value, json};

use crate::failure::Failure;

pub struct Summary(Archive);

impl Summary {
    /// Reads the archive. The caller has checked that `path` is a regular file, so this cannot block.
    pub fn of(path: &Path) -> Result<Self, Failure> {
        let file = File::open(path).map_err(Error::Io);
        match file.and_then(|file| fossilize::read(file, &mut |_, _, _| {})) {
            Ok(archive) => Ok(Self(archive)),
            Err(Error::Io(error)) => Err(Failure::bad_call(format_args!(
                "cannot read {}: {error}",
                path.display()
            ))),
            Err(error) => Err(Failure::bad_cache(path, error)),
        }
    }

    /// The first damage found. Truncation does not count, since any game that is killed causes it.
    pub fn damage(&self) -> Option<String> {
        let pipelines = self.0.refused.iter().filter_map(|(hash, why)| match why {
            EntryError::Damaged(why) => Some(format!("pipeline {hash:016x}: {why}")),
            EntryError::Unsupported(_) => None,
        });
        self.0.damage.iter().cloned().chain(pipelines).next()
    }

    pub fn is_verified(&self) -> bool {
        self.0.unchecked == 0 && self.damage().is_none()
    }

    fn application(&self) -> Option<String> {
        Some(self.0.program.name.as_ref()?.to_string_lossy().into_owned())
    }

    pub fn rows(&self) -> [(&'static str, Option<String>); 6] {
        let archive = &self.0;
        let refused = archive
            .refused
            .first()
            .map(|(hash, why)| format!("{}, such as {hash:016x}: {why}", archive.refused.len()));
        let end = if archive.cut_short {
            ", and one cut short"
        } else {
            ""
        };
        [
            ("Format", Some("a Fossilize archive".into())),
            (
                "Application",
                self.application().map(|name| format!("{name:?}")),
            ),
            ("Entries", Some(format!("{}{end}", archive.entries))),
            ("Shader modules", Some(archive.modules.to_string())),
            ("Pipelines", Some(archive.pipelines.len().to_string())),
            ("  left out", refused),
        ]
    }

    pub fn json(&self) -> Value {
        json!({
            "application": self.application(),
            "entries": self.0.entries,
            "modules": self.0.modules,
            "pipelines": self.0.pipelines.len(),
            "left_out": self.0.refused.len(),
            "cut_short": self.0.cut_short,
        })
    }
}
