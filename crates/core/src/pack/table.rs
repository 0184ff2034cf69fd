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

    /// Every page that has a row of `key`, and the Bloom filter's false positives.
    pub fn pages_with(&self, key: &Key) -> impl Iterator<Item = usize> {
        let (lines, _) = self.0.as_chunks::<LINE_LEN>();
        let (prefix, bits) = (prefix_of(key), filter_bits(key));
        let first = lines_before(lines, prefix).saturating_sub(1);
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

/// How many lines start below `prefix`.
///
/// Keys are hashes, so the search starts where an even spread would put `prefix`. Most steps of a
/// binary search through the whole table would miss the CPU's cache.
fn lines_before(lines: &[[u8; LINE_LEN]], prefix: u64) -> usize {
    const WINDOW: usize = 8;
    let is_before = |line: &[u8; LINE_LEN]| prefix_of(line) < prefix;
    let guess = ((u128::from(prefix) * lines.len() as u128) >> 64) as usize;
    let start = guess.saturating_sub(WINDOW);
    let near = &lines[start..lines.len().min(guess + WINDOW)];
    match near.partition_point(is_before) {
        found if found > 0 && found < near.len() => start + found,
        _ => lines.partition_point(is_before),
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_is_right_however_the_keys_are_spread() {
        let hashed = |n: u64| prefix_of(blake3::hash(&n.to_le_bytes()).as_bytes());
        let spreads: [&dyn Fn(u64) -> u64; 4] = [&hashed, &|n| n, &|n| !n, &|n| hashed(n % 3)];
        for (spread, len) in spreads.iter().flat_map(|it| [0, 1, 200].map(|n| (it, n))) {
            let mut lines: Vec<[u8; LINE_LEN]> = (0..len)
                .map(|n| pack(&[&spread(n).to_be_bytes(), &[0; 16]]))
                .collect();
            lines.sort_unstable();
            for prefix in (0..400).map(spread) {
                let before = lines.iter().filter(|line| prefix_of(*line) < prefix);
                assert_eq!(lines_before(&lines, prefix), before.count());
            }
        }
    }
}
