//! One open pack.
//!
//! It is read with positional reads. A map held for a whole game would turn a restored backup into
//! `SIGBUS`, and keep Windows from deleting the file.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use pipewarm_core::pack::{Entry, HEADER_LEN, Header, Key, PackError, Row, Table};

use crate::container::read::Unusable;
use crate::miss::Miss;
use crate::{Error, Reason, disk};

pub(super) struct PackFile {
    file: File,
    pub(super) path: PathBuf,
    pub(super) header: Header,
    table: Table,
    /// Some page or entry has failed its checksum, so the next repack rewrites this pack.
    damaged: AtomicBool,
    removed: AtomicBool,
}

impl PackFile {
    /// Reads the header and the table. `None` if there is no file.
    pub(super) fn open(path: &Path) -> Result<Option<Self>, Unusable> {
        let Some((file, len)) = disk::open(path)? else {
            return Ok(None);
        };
        let header = Header::decode(
            &disk::read_at(&file, path, 0..len.min(HEADER_LEN as u64))?,
            len,
        )?;
        let table = Table::decode(&header, disk::read_at(&file, path, header.table())?)?;
        Ok(Some(Self {
            file,
            path: path.to_owned(),
            header,
            table,
            damaged: AtomicBool::new(false),
            removed: AtomicBool::new(false),
        }))
    }

    pub(super) fn remove(&self) -> Result<(), Error> {
        disk::remove(&self.path).map(|()| self.removed.store(true, Ordering::Relaxed))
    }

    /// On Windows, many file systems go on listing a removed file for as long as it is open.
    pub(super) fn is_removed(&self) -> bool {
        self.removed.load(Ordering::Relaxed)
    }

    /// As [`PackFile::open`], for a caller that cannot do without the file.
    pub(super) fn require(path: &Path) -> Result<Self, Error> {
        let missing =
            || Miss::new(Reason::NoFile, "nothing is at that path").into_error(Some(path));
        Self::open(path)
            .map_err(|why| why.into_error(path))?
            .ok_or_else(missing)
    }

    /// The rows of `key`, but for those on a page that cannot be used.
    pub(super) fn rows_of(&self, key: &Key) -> impl Iterator<Item = Row> {
        let usable = move |page| self.usable(self.page(page, Some(key)));
        self.table.pages_with(key).filter_map(usable).flatten()
    }

    /// The whole index, a page at a time.
    pub(super) fn pages(&self) -> impl Iterator<Item = Result<Vec<Row>, Unusable>> {
        (0..self.header.pages()).map(|page| self.page(page, None))
    }

    fn page(&self, page: usize, key: Option<&Key>) -> Result<Vec<Row>, Unusable> {
        let bytes = disk::read_at(&self.file, &self.path, self.header.page(page))?;
        Ok(self.header.decode_rows(page, &bytes, key)?)
    }

    pub(super) fn entry(&self, row: &Row) -> Result<Entry, Unusable> {
        let bytes = disk::read_at(&self.file, &self.path, row.range())?;
        Ok(Entry::verify(&self.header.label, row, bytes)?)
    }

    /// What was read, or `None` if it is damaged, which is remembered. A failure of the disk says
    /// nothing about the pack.
    pub(super) fn sound<T>(&self, read: Result<T, Unusable>) -> Result<Option<T>, Error> {
        match read {
            Ok(read) => Ok(Some(read)),
            Err(Unusable::Unreadable(error)) => Err(error),
            Err(damage) => {
                if !self.damaged.swap(true, Ordering::Relaxed) {
                    log::warn!("{}", damage.into_error(&self.path));
                }
                Ok(None)
            }
        }
    }

    /// As [`PackFile::sound`], for a caller that can do without.
    pub(super) fn usable<T>(&self, read: Result<T, Unusable>) -> Option<T> {
        self.sound(read)
            .inspect_err(|error| log::warn!("{error}"))
            .ok()?
    }

    pub(super) fn is_damaged(&self) -> bool {
        self.damaged.load(Ordering::Relaxed)
    }
}

impl From<PackError> for Unusable {
    fn from(error: PackError) -> Self {
        let reason = match error {
            PackError::UnknownFormat { .. } => {
                return Self::Newer(Miss::new(Reason::UnknownFormat, error));
            }
            PackError::NotAPack | PackError::Malformed(_) => Reason::UnknownFormat,
            PackError::Truncated { .. } => Reason::Truncated,
            PackError::TooLarge { .. } => Reason::TooLarge,
            _ => Reason::WrongChecksum,
        };
        Self::Damaged(Miss::new(reason, error))
    }
}
