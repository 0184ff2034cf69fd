//! A pack's header, which says where every other part is.
//!
//! The magic, the version and the checksum keep their place and meaning in every version. That is
//! how a later release's pack, which is left alone, is told from a damaged one, which is removed.

use alloc::vec::Vec;
use core::ops::Range;

use super::date::Date;
use super::error::{PackError, check_limit};
use super::limits::{CHECKSUM_LEN, HEADER_LEN, Key, LINE_LEN, MAX_ROWS, PAGE_ROWS, ROW_LEN};
use super::row::Row;
use crate::container::{Label, PayloadKind, REQUIRED_FLAGS};
use crate::identity::DeviceIdentity;
use crate::reader::{Reader, pack};

const MAGIC: [u8; 8] = *b"PIPEPACK";
const FORMAT_VERSION: u32 = 1;
const CHECKSUM_AT: usize = HEADER_LEN - CHECKSUM_LEN;

/// Whether a file that starts with these bytes claims to be a pack.
pub fn is_pack(start_of_file: &[u8]) -> bool {
    start_of_file.starts_with(&MAGIC)
}

/// A verified header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// The entries' kind, device identity and content version.
    pub label: Label,
    /// When the pack was written.
    pub date: Date,
    /// The earliest day of last use of any entry.
    pub oldest_day: u32,
    /// One more than the highest order of any entry.
    pub next_order: u32,
    /// The size of the entries, in other packs, that this one removes.
    pub removed_bytes: u64,
    pub(super) rows: u32,
    pub(super) index_at: u64,
    pub(super) table_checksum: [u8; CHECKSUM_LEN],
}

impl Header {
    /// Reads the header from the start of a file of `file_len` bytes.
    ///
    /// # Errors
    ///
    /// If it is not a pack of this release, is damaged, or is not as long as it says.
    pub fn decode(start_of_file: &[u8], file_len: u64) -> Result<Self, PackError> {
        let mut start = start_of_file.iter().zip(MAGIC);
        if start.any(|(found, magic)| *found != magic) {
            return Err(PackError::NotAPack);
        }
        let found = file_len;
        let short = PackError::Truncated {
            expected: HEADER_LEN as u64,
            found,
        };
        let (fields, checksum) = start_of_file
            .get(..HEADER_LEN)
            .ok_or(short)?
            .split_at(CHECKSUM_AT);
        if blake3::hash(fields) != *checksum {
            return Err(PackError::WrongChecksum("its header"));
        }
        let header = Self::read(&mut Reader::new(&fields[MAGIC.len()..])).ok_or(short)??;
        let rows = header.rows.into();
        check_limit("the number of its rows", rows, MAX_ROWS.into())?;
        if !(HEADER_LEN as u64..1 << 62).contains(&header.index_at) {
            return Err(PackError::Malformed("its index is at no possible place"));
        }
        match header.file_len() {
            expected if found < expected => Err(PackError::Truncated { expected, found }),
            expected if found > expected => Err(PackError::TrailingBytes { expected, found }),
            _ => Ok(header),
        }
    }

    fn read(bytes: &mut Reader<'_>) -> Option<Result<Self, PackError>> {
        let (version, flags, kind) = (bytes.u32_le()?, bytes.u32_le()?, bytes.u32_le()?);
        let known = PayloadKind::PACKED
            .iter()
            .find(|known| **known as u32 == kind);
        let Some(kind) = known.filter(|_| version == FORMAT_VERSION && flags & REQUIRED_FLAGS == 0)
        else {
            return Some(Err(PackError::UnknownFormat {
                version,
                flags,
                kind,
            }));
        };
        let (identity, rows) = (DeviceIdentity::read(bytes)?, bytes.u32_le()?);
        Some(Ok(Self {
            rows,
            label: Label::new(*kind, identity, bytes.u64_le()?),
            index_at: bytes.u64_le()?,
            removed_bytes: bytes.u64_le()?,
            next_order: bytes.u32_le()?,
            oldest_day: bytes.u32_le()?,
            date: Date {
                day: bytes.u32_le()?,
                clock: bytes.u32_le()?,
            },
            table_checksum: bytes.take(32).and_then(|_reserved| bytes.array())?,
        }))
    }

    /// The first bytes of the file.
    pub fn encode(&self) -> [u8; HEADER_LEN] {
        let fields: [u8; CHECKSUM_AT] = pack(&[
            &MAGIC,
            &FORMAT_VERSION.to_le_bytes(),
            &0u32.to_le_bytes(),
            &(self.label.kind as u32).to_le_bytes(),
            &self.label.identity.encode(),
            &self.rows.to_le_bytes(),
            &self.label.content_version.to_le_bytes(),
            &self.index_at.to_le_bytes(),
            &self.removed_bytes.to_le_bytes(),
            &self.next_order.to_le_bytes(),
            &self.oldest_day.to_le_bytes(),
            &self.date.day.to_le_bytes(),
            &self.date.clock.to_le_bytes(),
            &[0; 32],
            &self.table_checksum,
        ]);
        pack(&[&fields, blake3::hash(&fields).as_bytes()])
    }

    /// How many rows the index has.
    pub fn rows(&self) -> usize {
        self.rows as usize
    }

    /// How many pages the index has.
    pub fn pages(&self) -> usize {
        self.rows().div_ceil(PAGE_ROWS)
    }

    /// Where a page of the index is in the file.
    pub fn page(&self, page: usize) -> Range<u64> {
        self.page_at(page)..self.page_at(page.saturating_add(1))
    }

    fn page_at(&self, page: usize) -> u64 {
        let page = page.min(self.pages());
        let rows = self.rows().min(page * PAGE_ROWS);
        self.index_at + (rows * ROW_LEN + page * CHECKSUM_LEN) as u64
    }

    /// Where the table is in the file.
    pub fn table(&self) -> Range<u64> {
        let start = self.page_at(self.pages());
        start..start + (self.pages() * LINE_LEN) as u64
    }

    /// The size of the file.
    pub fn file_len(&self) -> u64 {
        self.table().end
    }

    /// Verifies the bytes that were read from [`Header::page`], and gives their rows.
    ///
    /// # Errors
    ///
    /// If the page is damaged, or a row points outside the entries.
    pub fn decode_page(&self, page: usize, bytes: &[u8]) -> Result<Vec<Row>, PackError> {
        self.decode_rows(page, bytes, None)
    }

    /// As [`Header::decode_page`], for a lookup: only the rows of `key` are decoded, if it is given.
    ///
    /// # Errors
    ///
    /// If the page is damaged, or a row of `key` points outside the entries.
    pub fn decode_rows(
        &self,
        page: usize,
        bytes: &[u8],
        key: Option<&Key>,
    ) -> Result<Vec<Row>, PackError> {
        let (rows, _) = bytes
            .split_last_chunk()
            .filter(|(rows, checksum)| page_checksum(page, rows) == **checksum)
            .ok_or(PackError::WrongChecksum("a page of its index"))?;
        let entries = HEADER_LEN as u64..self.index_at;
        rows.chunks_exact(ROW_LEN)
            .filter(|row| key.is_none_or(|key| row.first_chunk() == Some(key)))
            .map(|row| Row::decode(row, &entries))
            .collect()
    }
}

/// The checksum is keyed with the page's number, so that a page at the wrong offset fails it.
pub(super) fn page_checksum(page: usize, rows: &[u8]) -> [u8; CHECKSUM_LEN] {
    blake3::keyed_hash(&pack(&[&(page as u64).to_le_bytes(), &[0; 24]]), rows).into()
}
