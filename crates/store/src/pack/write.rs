//! Writing one pack, atomically and durably.

use std::fs::File;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::pack::{Builder, Date, Entry, HEADER_LEN, Key, PackError, Row};

use crate::disk::sys;
use crate::disk::temp::Temp;
use crate::{Error, Reason, disk};

/// Small entries are gathered into writes of this size.
const BUFFER: usize = 256 << 10;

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
    /// Starts a pack that stands alone at `path`, such as the file that a game ships. Its entries
    /// belong to no device.
    pub fn stand_alone(path: &Path, kind: PayloadKind) -> Result<Self, Error> {
        let temp = path.with_extension(format!("{:016x}.tmp", disk::unique_id()));
        // With no date in it, the same entries always give the same file.
        let writer = Self::new(&temp, path, Label::without_device(kind), Date::default())?;
        disk::run("set the permissions of", &temp, || {
            sys::let_others_read(&temp)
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

    /// `entry` is the one that an entry's row describes, and `None` for any other row.
    pub(super) fn add(&mut self, row: Row, entry: Option<&Entry>) -> Result<(), Error> {
        self.builder.add(row);
        self.added = self.added.saturating_add(1);
        self.buffer.extend(entry.map_or(&[][..], Entry::stored));
        if self.buffer.len() >= BUFFER {
            disk::run("write", self.temp.path(), || {
                self.file.write_all(&self.buffer)
            })?;
            self.buffer.clear();
        }
        Ok(())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.added == 0
    }

    /// Completes the file, and gives it its name.
    pub fn finish(mut self) -> Result<(), Error> {
        let (header, index) = self.builder.finish().map_err(too_large)?;
        self.buffer.extend(index);
        let (file, temp) = (&mut self.file, self.temp.path());
        disk::run("write", temp, || file.write_all(&self.buffer))?;
        disk::run("write", temp, || {
            file.rewind()
                .and_then(|()| file.write_all(&header.encode()))
        })?;
        self.temp.publish(self.file, &self.path)
    }
}

pub(super) fn too_large(error: PackError) -> Error {
    Error::bad_file(None, Reason::TooLarge, error)
}
