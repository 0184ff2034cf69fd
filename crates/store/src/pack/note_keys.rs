//! The keys of the entries in a pack of shards that are not shards.

use pipewarm_core::internal::pack::{Key, Row};

/// The end of the key of every entry among shards that is not a shard, and so never goes to a driver.
/// A shard's key is a hash, so it does not end like this.
const NOTE_SUFFIX: &[u8] = b"pw note\0";

pub(crate) fn is_note(key: &Key) -> bool {
    key.ends_with(NOTE_SUFFIX)
}

pub(crate) fn note_key(mut key: Key) -> Key {
    key[size_of::<Key>() - NOTE_SUFFIX.len()..].copy_from_slice(NOTE_SUFFIX);
    key
}

/// The key of the player's entry which says that a shipped row is not to be used.
pub(super) fn row_tombstone(row: &Row) -> Key {
    note_key(blake3::keyed_hash(&row.key, &row.id.to_le_bytes()).into())
}
