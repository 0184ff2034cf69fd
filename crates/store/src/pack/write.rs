//! Writing one pack, atomically and durably.

use std::fs::File;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::internal::pack::{Builder, Date, Entry, HEADER_LEN, Key, PackError, Row};

use crate::fs::temp::Temp;
use crate::sys;
use crate::{Error, Reason, fs};

/// Small entries are gathered into writes of this size.
const BUFFER_LEN: usize = 256 << 10;

/// A pack that is being written. Dropping it leaves nothing behind.
pub struct PackWriter {
    file: File,
    temp: Temp,
    path: PathBuf,
    label: Label,
    date: Date,
    builder: Builder,
    buffer: Vec<u8>,
    added: u32,
}

impl PackWriter {
    /// Starts a pack outside any cache folder, such as the file that a game ships. Its entries
    /// belong to no device.
    pub fn standalone(path: &Path, kind: PayloadKind) -> Result<Self, Error> {
        Self::outside_folder(path, Label::without_device(kind))
    }

    pub(super) fn outside_folder(path: &Path, label: Label) -> Result<Self, Error> {
        let temp = path.with_extension(format!("{:016x}.tmp", fs::unique_id()));
        // The pack gets no date, so that the same entries always give the same file.
        let writer = Self::new(&temp, path, label, Date::default())?;
        fs::run("set the permissions of", &temp, || {
            sys::make_world_readable(&temp)
        })?;
        Ok(writer)
    }

    pub(super) fn new(temp: &Path, path: &Path, label: Label, date: Date) -> Result<Self, Error> {
        let (file, temp) = Temp::create(temp)?;
        let (builder, buffer) = (Builder::new(label, date), vec![0; HEADER_LEN]);
        Ok(Self {
            file,
            temp,
            path: path.to_owned(),
            label,
            date,
            builder,
            buffer,
            added: 0,
        })
    }

    /// Adds an entry, next in the order of first use.
    pub fn put(&mut self, key: Key, references: &[Key], data: &[u8]) -> Result<(), Error> {
        let entry = Entry::new(&self.label, &key, references, data).map_err(too_large)?;
        let row = Row::entry(key, &entry, self.added.into(), self.added, self.date.day);
        self.add(row, Some(&entry))
    }

    /// Adds a row. `entry` is `None` for a removal or a use row.
    pub(super) fn add(&mut self, row: Row, entry: Option<&Entry>) -> Result<(), Error> {
        self.builder.add(row);
        self.added = self.added.saturating_add(1);
        self.buffer.extend(entry.map_or(&[][..], Entry::stored));
        if self.buffer.len() >= BUFFER_LEN {
            fs::run("write", self.temp.path(), || {
                self.file.write_all(&self.buffer)
            })?;
            self.buffer.clear();
        }
        Ok(())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.added == 0
    }

    /// Writes the index and the header, and renames the temp file into place.
    pub fn finish(mut self) -> Result<(), Error> {
        let (header, index) = self.builder.finish().map_err(too_large)?;
        self.buffer.extend(index);
        let (file, temp) = (&mut self.file, self.temp.path());
        fs::run("write", temp, || file.write_all(&self.buffer))?;
        fs::run("write", temp, || {
            file.rewind()
                .and_then(|()| file.write_all(&header.encode()))
        })?;
        self.temp.publish(self.file, &self.path)
    }
}

pub(super) fn too_large(error: PackError) -> Error {
    Error::bad_file(None, Reason::TooLarge, error)
}
