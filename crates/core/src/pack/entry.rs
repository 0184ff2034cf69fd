//! One entry: a checksum, the keys that it refers to, and its data.

use alloc::vec::Vec;
use core::fmt;

use super::error::{PackError, check_limit};
use super::limits::{CHECKSUM_LEN, Key, MAX_ENTRY_LEN, MAX_REFERENCES};
use super::row::{Row, RowKind, data_at};
use crate::container::Label;

const GROUP_LEN: usize = 8 * blake3::CHUNK_LEN;

/// An entry that is, byte for byte, what was stored under its key and label.
#[derive(Clone, PartialEq, Eq)]
pub struct Entry {
    stored: Vec<u8>,
    references: u16,
}

impl Entry {
    /// Builds an entry of `data`. Eviction keeps `references` for as long as it keeps this entry.
    ///
    /// # Errors
    ///
    /// [`PackError::TooLarge`]
    pub fn new(
        label: &Label,
        key: &Key,
        references: &[Key],
        data: &[u8],
    ) -> Result<Self, PackError> {
        let count = references.len() as u64;
        let limit = MAX_REFERENCES as u64;
        check_limit("the number of an entry's references", count, limit)?;
        let len = data_at(count as u16) as u64 + data.len() as u64;
        check_limit("an entry's size", len, MAX_ENTRY_LEN.into())?;
        let mut stored = [&[0; CHECKSUM_LEN], references.as_flattened(), data].concat();
        let (slot, body) = stored.split_at_mut(CHECKSUM_LEN);
        slot.copy_from_slice(checksum(label, key, count as u16, body).as_bytes());
        Ok(Self {
            stored,
            references: count as u16,
        })
    }

    /// Checks the bytes that were read from [`Row::range`].
    ///
    /// # Errors
    ///
    /// [`PackError::WrongChecksum`]
    pub fn verify(label: &Label, row: &Row, stored: Vec<u8>) -> Result<Self, PackError> {
        let references = row.references;
        let sound = stored.len() >= data_at(references) && {
            let (found, body) = stored.split_at(CHECKSUM_LEN);
            checksum(label, &row.key, references, body) == *found
        };
        match sound {
            true => Ok(Self { stored, references }),
            false => Err(PackError::WrongChecksum("an entry")),
        }
    }

    /// The entry's payload.
    pub fn data(&self) -> &[u8] {
        &self.stored[data_at(self.references)..]
    }

    /// The keys that the entry refers to.
    pub fn references(&self) -> &[Key] {
        self.stored[CHECKSUM_LEN..data_at(self.references)]
            .as_chunks()
            .0
    }

    /// The entry's checksum, which covers its label, key, references and data.
    pub fn checksum(&self) -> [u8; CHECKSUM_LEN] {
        self.stored.first_chunk().copied().unwrap_or_default()
    }

    /// The whole entry, as a pack holds it.
    pub fn stored(&self) -> &[u8] {
        &self.stored
    }
}

/// The label and the key go into BLAKE3's own key, since as a prefix they would misalign the body
/// with the chunks that are hashed in parallel. Chunks are hashed eight at a time, and seven take
/// three times as long as eight, so the remainder is padded to a power of two.
fn checksum(label: &Label, key: &Key, references: u16, body: &[u8]) -> blake3::Hash {
    let context = blake3::Hasher::new()
        .update(&(label.kind as u32).to_le_bytes())
        .update(&label.identity.encode())
        .update(&label.content_version.to_le_bytes())
        .update(key)
        .update(&references.to_le_bytes())
        .update(&(body.len() as u32).to_le_bytes())
        .finalize();
    let (whole, rest) = body.split_at(body.len() - body.len() % GROUP_LEN);
    let mut hasher = blake3::Hasher::new_keyed(context.as_bytes());
    hasher.update(whole);
    if rest.len() <= blake3::CHUNK_LEN {
        return hasher.update(rest).finalize();
    }
    let mut padded = [0; GROUP_LEN];
    padded[..rest.len()].copy_from_slice(rest);
    hasher
        .update(&padded[..rest.len().next_power_of_two()])
        .finalize()
}

impl Row {
    /// The row of an entry, whose offset a [`Builder`](super::Builder) fills in.
    pub fn entry(key: Key, entry: &Entry, id: u64, order: u32, day: u32) -> Self {
        let (len, references) = (entry.stored.len() as u32, entry.references);
        Self {
            kind: RowKind::Entry,
            order,
            id,
            len,
            references,
            ..Self::used(key, day)
        }
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (references, len) = (self.references, self.data().len());
        write!(f, "Entry({references} references, {len} bytes)")
    }
}
