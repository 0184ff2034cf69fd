//! The format's sizes, and what it refuses to exceed.

/// An entry's key. Lookups are quickest if it is a hash.
pub type Key = [u8; 32];

/// The size of a pack's header.
pub const HEADER_LEN: usize = 192;
/// The most rows in a pack's index.
pub const MAX_ROWS: u32 = 1 << 22;
/// The most bytes in an entry, as stored.
pub const MAX_ENTRY_LEN: u32 = 1 << 30;
/// The most keys that an entry refers to.
pub const MAX_REFERENCES: usize = u16::MAX as usize;
/// The bytes of index and table for each row of a full page, rounded up.
pub const ROW_COST: u64 = (ROW_LEN + (CHECKSUM_LEN + LINE_LEN).div_ceil(PAGE_ROWS)) as u64;

pub(super) const CHECKSUM_LEN: usize = 32;
pub(super) const ROW_LEN: usize = 64;
/// This many rows make a page exactly one BLAKE3 chunk.
pub(super) const PAGE_ROWS: usize = 16;
/// The size of the table's line for one page.
pub(super) const LINE_LEN: usize = 24;
