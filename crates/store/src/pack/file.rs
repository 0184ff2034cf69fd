//! One open pack.
//!
//! It is read with positional reads. A map held for a whole game would turn a restored backup into
//! `SIGBUS`, and keep Windows from deleting the file.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use pipewarm_core::internal::pack::{Entry, Header, Key, PackError, Row, Table};

use super::source::Source;
use crate::fs::container::read::ReadError;
use crate::miss::Miss;
use crate::{Error, Reason, fs};

pub(super) struct PackFile {
    source: Source,
    pub(super) path: PathBuf,
    pub(super) header: Header,
    table: Table,
    /// Set once a page or an entry fails its checksum, so that the next repack rewrites this pack.
    damaged: AtomicBool,
    removed: AtomicBool,
}

impl PackFile {
    /// Reads the header and the table. `None` if there is no file.
    pub(super) fn open(path: &Path) -> Result<Option<Self>, ReadError> {
        let Some((source, start)) = Source::open(path)? else {
            return Ok(None);
        };
        let header = Header::decode(&start, source.len)?;
        let table = Table::decode(&header, source.read(path, header.table())?)?;
        Ok(Some(Self {
            source,
            path: path.to_owned(),
            header,
            table,
            damaged: AtomicBool::new(false),
            removed: AtomicBool::new(false),
        }))
    }

    pub(super) fn remove(&self) -> Result<(), Error> {
        fs::remove(&self.path)?;
        self.removed.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// On Windows, many file systems go on listing a removed file for as long as it is open.
    pub(super) fn is_removed(&self) -> bool {
        self.removed.load(Ordering::Relaxed)
    }

    /// As [`PackFile::open`], but a missing file is an error.
    pub(super) fn require(path: &Path) -> Result<Self, Error> {
        let missing =
            || Miss::new(Reason::NoFile, "nothing is at that path").into_error(Some(path));
        Self::open(path)
            .map_err(|why| why.into_error(path))?
            .ok_or_else(missing)
    }

    /// The rows of `key`, except those on a damaged or unreadable page.
    pub(super) fn rows_of(&self, key: &Key) -> impl Iterator<Item = Row> {
        let usable = move |page| self.ok_or_log(self.page(page, Some(key)));
        self.table.pages_with(key).filter_map(usable).flatten()
    }

    /// The whole index, a page at a time.
    pub(super) fn pages(&self) -> impl Iterator<Item = Result<Vec<Row>, ReadError>> {
        (0..self.header.pages()).map(|page| self.page(page, None))
    }

    fn page(&self, page: usize, key: Option<&Key>) -> Result<Vec<Row>, ReadError> {
        let bytes = self.source.read(&self.path, self.header.page(page))?;
        Ok(self.header.decode_rows(page, &bytes, key)?)
    }

    pub(super) fn entry(&self, row: &Row) -> Result<Entry, ReadError> {
        let bytes = self.source.read(&self.path, row.range())?;
        Ok(Entry::verify(&self.header.label, row, bytes)?)
    }

    /// Turns damage into `None`, and marks the pack as damaged. An I/O error stays an error, since
    /// the pack itself may be intact.
    pub(super) fn unless_damaged<T>(&self, read: Result<T, ReadError>) -> Result<Option<T>, Error> {
        match read {
            Ok(read) => Ok(Some(read)),
            Err(ReadError::Unreadable(error)) => Err(error),
            Err(damage) => {
                if !self.damaged.swap(true, Ordering::Relaxed) {
                    log::warn!("{}", damage.into_error(&self.path));
                }
                Ok(None)
            }
        }
    }

    /// As [`PackFile::unless_damaged`], but an I/O error is logged and gives `None` too.
    pub(super) fn ok_or_log<T>(&self, read: Result<T, ReadError>) -> Option<T> {
        self.unless_damaged(read)
            .inspect_err(|error| log::warn!("{error}"))
            .ok()?
    }

    pub(super) fn is_damaged(&self) -> bool {
        self.damaged.load(Ordering::Relaxed)
    }
}

impl From<PackError> for ReadError {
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
