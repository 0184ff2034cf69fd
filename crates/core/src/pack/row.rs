//! One row of the index.

use core::ops::Range;

use super::error::{PackError, check_limit};
use super::limits::{CHECKSUM_LEN, Key, MAX_ENTRY_LEN, ROW_LEN};
use crate::reader::{Reader, pack};

/// What a row says about its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum RowKind {
    /// This pack holds an entry.
    Entry = 1,
    /// The entry with this id, in whichever pack, is replaced or damaged.
    Removal = 2,
    /// The key's entries, in whichever pack, were used on this day.
    Use = 3,
}

/// One row of the index. Rows sort by key first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Row {
    /// The key, which several rows may share.
    pub key: Key,
    /// What the row says about the key.
    pub kind: RowKind,
    /// The entry's position in the order in which entries were first stored.
    pub order: u32,
    /// The entry's id among those of its key. A repack preserves it.
    pub id: u64,
    /// The day of last use: see [`Date`](super::Date).
    pub day: u32,
    /// The entry's size as stored.
    pub len: u32,
    /// How many keys the entry refers to.
    pub references: u16,
    pub(super) offset: u64,
}

impl Row {
    /// The row that says that `key` was used on `day`.
    pub fn used(key: Key, day: u32) -> Self {
        Self {
            key,
            kind: RowKind::Use,
            order: 0,
            id: 0,
            day,
            len: 0,
            references: 0,
            offset: 0,
        }
    }

    /// The row that removes this row's entry.
    #[must_use]
    pub fn removal(&self) -> Self {
        Self {
            kind: RowKind::Removal,
            id: self.id,
            len: self.len,
            ..Self::used(self.key, 0)
        }
    }

    /// Where the entry is in the file.
    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset.saturating_add(self.len.into())
    }

    pub(super) fn encode(&self) -> [u8; ROW_LEN] {
        pack(&[
            &self.key,
            &(self.kind as u16).to_le_bytes(),
            &self.references.to_le_bytes(),
            &self.order.to_le_bytes(),
            &self.id.to_le_bytes(),
            &self.day.to_le_bytes(),
            &self.len.to_le_bytes(),
            &self.offset.to_le_bytes(),
        ])
    }

    /// Reads a row. `entries` is the range of the file that its entry must lie in.
    pub(super) fn decode(bytes: &[u8], entries: &Range<u64>) -> Result<Self, PackError> {
        let read = |bytes: &mut Reader<'_>| {
            Some(Self {
                key: bytes.array()?,
                kind: match bytes.u16_le()? {
                    1 => RowKind::Entry,
                    2 => RowKind::Removal,
                    3 => RowKind::Use,
                    _ => return None,
                },
                references: bytes.u16_le()?,
                order: bytes.u32_le()?,
                id: bytes.u64_le()?,
                day: bytes.u32_le()?,
                len: bytes.u32_le()?,
                offset: bytes.u64_le()?,
            })
        };
        let row = read(&mut Reader::new(bytes)).ok_or(PackError::Malformed(
            "a row of its index is of no known kind",
        ))?;
        check_limit("an entry's size", row.len.into(), MAX_ENTRY_LEN.into())?;
        let inside = entries.start <= row.offset && row.range().end <= entries.end;
        if row.kind == RowKind::Entry && (!inside || (row.len as usize) < data_at(row.references)) {
            return Err(PackError::Malformed(
                "a row of its index points at no entry",
            ));
        }
        Ok(row)
    }
}

/// Where the data starts in an entry with this many references.
pub(super) fn data_at(references: u16) -> usize {
    CHECKSUM_LEN + usize::from(references) * size_of::<Key>()
}
