//! Checking every byte of one pack, for tools.

use std::path::Path;

use pipewarm_core::internal::pack::{Header, RowKind};

use super::file::PackFile;
use crate::Error;
use crate::fs::container::read::ReadError;

/// How much of a pack is intact.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct VerifyReport {
    /// The pack's header.
    pub header: Header,
    /// Entries that match their checksum.
    pub sound: u64,
    /// Entries that fail their checksum.
    pub damaged: u64,
    /// Rows on damaged pages of the index. Each may have been an entry.
    pub lost_rows: u64,
}

/// Reads the whole of the pack at `path`. It fails if the header or the table cannot be used, or
/// the disk cannot be read.
pub fn verify(path: &Path) -> Result<VerifyReport, Error> {
    fn unless_damaged<T>(read: Result<T, ReadError>) -> Result<Option<T>, Error> {
        match read {
            Err(ReadError::Unreadable(error)) => Err(error),
            read => Ok(read.ok()),
        }
    }
    let pack = PackFile::require(path)?;
    let (header, lost_rows) = (pack.header, pack.header.rows() as u64);
    let mut found = VerifyReport {
        header,
        sound: 0,
        damaged: 0,
        lost_rows,
    };
    for page in pack.pages() {
        let rows = unless_damaged(page)?.unwrap_or_default();
        found.lost_rows -= rows.len() as u64;
        for row in rows.iter().filter(|row| row.kind == RowKind::Entry) {
            match unless_damaged(pack.entry(row))? {
                Some(_) => found.sound += 1,
                None => found.damaged += 1,
            }
        }
    }
    Ok(found)
}
