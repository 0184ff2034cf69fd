//! Identifies a file and checks it, for `inspect`, `verify` and `merge-lists`.

use std::fmt::Display;
use std::path::Path;

use pipewarm_core::container::{Container, Label, PayloadKind};
use pipewarm_core::foreign::{Format, Source, SourceError};
use pipewarm_core::header::{CacheHeader, DataGraphHeader};
use pipewarm_core::internal::pack::is_pack;
use pipewarm_core::keys::KeyList;
use pipewarm_recipe::fossilize;
use serde_json::{Value, json};

use crate::archive::Summary;
use crate::contents::Contents;
use crate::failure::{Failure, Status};
use crate::files;
use crate::identity::Identity;
use crate::output::{lossy, size};
use crate::pack_counts::Counts;

/// What was found in one file. A field is `None` if the file does not record it.
#[derive(Default)]
pub struct Inspection {
    path: String,
    bytes: Option<u64>,
    format: Option<Format>,
    pub kind: Option<PayloadKind>,
    /// Whether a checksum covers the payload, and matches.
    verified: bool,
    /// Why the file is not sound.
    pub error: Option<Failure>,
    payload_bytes: Option<u64>,
    content_version: Option<u64>,
    device: Option<Identity>,
    model: Option<DataGraphHeader>,
    keys: Option<usize>,
    is_archive: bool,
    archive: Option<Summary>,
    pack: Option<Counts>,
    recipes: Option<Contents>,
}

impl Inspection {
    pub fn of(path: &Path) -> Self {
        let mut found = Self {
            path: lossy(path),
            ..Self::default()
        };
        let outcome = files::read(path).and_then(|file| {
            found.bytes = Some(file.file_len);
            if fossilize::is_archive(&file.bytes) {
                return found.examine_archive(path);
            }
            if is_pack(&file.bytes) {
                return found.examine_pack(path);
            }
            found
                .examine(&file.bytes)
                .map_err(|why| Failure::bad_cache(path, why))
        });
        found.error = outcome.err();
        found
    }

    fn examine(&mut self, file: &[u8]) -> Result<(), Box<dyn std::error::Error>> {
        // The label is read before any check, so a damaged file still shows what it claims to be.
        if let Ok(label) = Label::peek(file) {
            self.apply_label(&label);
        }
        match Source::read(file) {
            Ok(source) => self.apply_source(&source),
            Err(SourceError::NoBlob {
                kind: PayloadKind::Keys,
            }) => {
                self.format = Some(Format::Pipewarm);
                let payload = Container::parse(file)?.verify()?.payload();
                self.keys = Some(KeyList::decode(payload)?.len());
                self.payload_bytes = Some(payload.len() as u64);
                self.verified = true;
            }
            Err(error) => {
                self.format = error.format();
                return Err(error.into());
            }
        }
        Ok(())
    }

    fn examine_archive(&mut self, path: &Path) -> Result<(), Failure> {
        self.is_archive = true;
        let archive = self.archive.insert(Summary::of(path)?);
        self.verified = archive.is_verified();
        (archive.damage()).map_or(Ok(()), |why| Err(Failure::bad_cache(path, why)))
    }

    fn examine_pack(&mut self, path: &Path) -> Result<(), Failure> {
        (self.format, self.pack) = (Some(Format::Pipewarm), Some(Counts::default()));
        let found = pipewarm_store::internal::pack::verify(path)?;
        self.apply_label(&found.header.label);
        let counts = *self.pack.insert(found.into());
        if self.kind == Some(PayloadKind::Recipes) {
            self.recipes = Some(Contents::of_file(path)?);
        }
        self.verified = counts.is_sound();
        if self.verified {
            return Ok(());
        }
        let why = format!("a damaged pack: {counts}");
        Err(Failure::bad_cache(path, why))
    }

    fn apply_label(&mut self, label: &Label) {
        self.kind = Some(label.kind);
        if label.kind.has_device() {
            self.device = Some(Identity::Full(label.identity));
            self.content_version = Some(label.content_version);
        }
    }

    fn apply_source(&mut self, source: &Source<'_>) {
        self.format = Some(source.format());
        self.verified = source.is_verified();
        self.payload_bytes = Some(source.blob().len() as u64);
        match source.header() {
            CacheHeader::DataGraph(header) => {
                self.kind = Some(PayloadKind::DataGraph);
                self.model = Some(header);
            }
            CacheHeader::One(header) if source.label().is_none() => {
                self.kind = Some(PayloadKind::Vulkan);
                self.device = Some(Identity::Partial {
                    header,
                    driver_version: source.driver_version(),
                    pointer_width: source.pointer_width(),
                });
            }
            _ => {}
        }
    }

    pub fn status(&self) -> Status {
        self.error
            .as_ref()
            .map_or(Status::Success, |why| why.status)
    }

    /// The file and its state, in one line.
    pub fn summary(&self) -> String {
        match (&self.error, self.pack) {
            (Some(error), _) => error.to_string(),
            (None, Some(counts)) => format!("{}: {}: {counts}", self.path, self.state()),
            (None, None) => format!("{}: {}", self.path, self.state()),
        }
    }

    fn state(&self) -> &'static str {
        match (&self.error, self.verified) {
            (Some(_), _) => "not sound",
            (None, true) => "sound, checksum verified",
            (None, false) => "well formed, but unverified: this format has no checksum",
        }
    }

    pub fn text(&self) -> String {
        fn row(name: &str, value: Option<impl Display>) -> String {
            value.map_or_else(String::new, |value| format!("{name:<17}{value}\n"))
        }
        let toolchain = self.model.map(|model| model.toolchain_version);
        let numbers = toolchain.map(|version| version.numbers().map(|n| n.to_string()).join("."));
        let text = toolchain.map(|version| match version.text() {
            Some(text) => format!("{text:?}"),
            None => "none: the bytes are not NUL-terminated UTF-8".into(),
        });
        [
            row("File", Some(&self.path)),
            row("Format", self.format),
            (self.archive.iter().flat_map(Summary::rows))
                .map(|(name, value)| row(name, value))
                .collect(),
            row("Holds", self.kind),
            (self.recipes.iter().flat_map(Contents::rows))
                .map(|(name, value)| row(name, value))
                .collect(),
            row("GPU", self.device),
            row("Content version", self.content_version),
            row("Cache type", self.model.map(|_| "generic binary")),
            row("Cache version", self.model.map(|model| model.cache_version)),
            row("Toolchain", numbers),
            row("  read as text", text),
            row("Keys", self.keys),
            row("Entries", self.pack),
            row("Size", self.bytes.map(size)),
            row("Payload", self.payload_bytes.map(size)),
            row("State", Some(self.state())),
        ]
        .concat()
    }

    pub fn json(&self) -> Value {
        let model = |model: DataGraphHeader| {
            json!({
                "cache_type": model.cache_type as u32,
                "cache_version": model.cache_version,
                "toolchain_numbers": model.toolchain_version.numbers(),
                "toolchain_text": model.toolchain_version.text(),
            })
        };
        let mut json = json!({
            "path": self.path,
            "format": self.format.map(Format::name).or(self.is_archive.then_some("fossilize")),
            "kind": self.kind.map(PayloadKind::name),
            "bytes": self.bytes,
            "payload_bytes": self.payload_bytes,
            "sound": self.error.is_none(),
            "verified": self.verified,
            "error": self.error.as_ref().map(Failure::to_string),
            "device": self.device.map(Identity::json),
            "content_version": self.content_version,
            "model": self.model.map(model),
            "keys": self.keys,
            "recipes": self.recipes.as_ref().map(Contents::json),
            "archive": self.archive.as_ref().map(Summary::json),
        });
        if let Some(counts) = self.pack {
            counts.add_to(&mut json);
        }
        json
    }
}
