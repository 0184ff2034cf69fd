//! The table, which says which pages of the index may have a key.
//!
//! A page's line is the first 8 bytes of its first key, then a Bloom filter of its keys. With that,
//! a pack that lacks a key is seldom read at all.

use alloc::vec::Vec;
use core::fmt;

use super::error::PackError;
use super::header::Header;
use super::limits::{Key, LINE_LEN};
use super::row::Row;
use crate::reader::pack;

const PREFIX_LEN: usize = 8;

/// A verified table.
#[derive(Clone)]
pub struct Table(Vec<u8>);

impl Table {
    /// Checks the bytes that were read from [`Header::table`].
    ///
    /// # Errors
    ///
    /// [`PackError::WrongChecksum`]
    pub fn decode(header: &Header, bytes: Vec<u8>) -> Result<Self, PackError> {
        if blake3::hash(&bytes) != header.table_checksum {
            return Err(PackError::WrongChecksum("its table"));
        }
        Ok(Self(bytes))
    }

    /// Every page that has a row of `key`, and now and then one that has not.
    pub fn pages_with(&self, key: &Key) -> impl Iterator<Item = usize> {
        let (lines, _) = self.0.as_chunks::<LINE_LEN>();
        let (prefix, bits) = (prefix_of(key), filter_bits(key));
        let first = lines
            .partition_point(|line| prefix_of(line) < prefix)
            .saturating_sub(1);
        (first..lines.len())
            .take_while(move |page| prefix_of(&lines[*page]) <= prefix)
            .filter(move |page| {
                let filter = lines[*page]
                    .last_chunk()
                    .copied()
                    .map_or(0, u128::from_le_bytes);
                filter & bits == bits
            })
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Table({} pages)", self.0.len() / LINE_LEN)
    }
}

/// The line of a page, which has at least one row.
pub(super) fn line(page: &[Row]) -> [u8; LINE_LEN] {
    let filter = page
        .iter()
        .fold(0, |filter, row| filter | filter_bits(&row.key));
    pack(&[&page[0].key[..PREFIX_LEN], &filter.to_le_bytes()])
}

fn filter_bits(key: &Key) -> u128 {
    key[PREFIX_LEN..PREFIX_LEN + 4]
        .iter()
        .fold(0, |bits, byte| bits | 1 << (byte % 128))
}

/// A key's or a line's first bytes, as a number that sorts as they do.
fn prefix_of(bytes: &[u8]) -> u64 {
    bytes.first_chunk().copied().map_or(0, u64::from_be_bytes)
}
