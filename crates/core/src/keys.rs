//! The warm-up list: the keys of the pipelines that an app has used, in order of first use.
//!
//! Encoded, it is a little-endian `u32` count, then for each key the day of its last use (`u32`,
//! days since 1970 in UTC), its length (`u16`) and its bytes.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use crate::reader::Reader;

/// The most bytes in a key.
pub const MAX_KEY_LEN: usize = 256;
/// The most keys in a list. Beyond it, those unused for longest are dropped.
pub const MAX_KEYS: usize = 250_000;

/// Why a key or an encoded list is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// A key is empty or too long.
    #[error("a warm-up key has {found} bytes, and must have 1 to {MAX_KEY_LEN}")]
    KeyLength {
        /// Its length.
        found: usize,
    },
    /// The list claims more keys than a list may hold.
    #[error("the list has {found} keys, and may have {MAX_KEYS}")]
    TooManyKeys {
        /// The count in the data.
        found: usize,
    },
    /// The data ends early.
    #[error("the list ends inside key {index}")]
    Truncated {
        /// The first key that is not whole.
        index: usize,
    },
    /// The data goes on after the last key.
    #[error("{found} bytes follow the list's last key")]
    TrailingBytes {
        /// The number of extra bytes.
        found: usize,
    },
    /// A key appears twice.
    #[error("key {index} of the list repeats an earlier one")]
    Repeated {
        /// The second occurrence.
        index: usize,
    },
}

fn check_key(key: &[u8]) -> Result<(), KeyError> {
    match key.len() {
        1..=MAX_KEY_LEN => Ok(()),
        found => Err(KeyError::KeyLength { found }),
    }
}

/// Distinct keys in order of first use, each with the day of its last use.
///
/// ```
/// use pipewarm_core::keys::KeyList;
///
/// let mut list = KeyList::new();
/// list.record(b"sky", 20_000)?;
/// list.record(b"water", 20_000)?;
/// list.record(b"sky", 20_001)?;
/// assert_eq!(list.iter().next(), Some((&b"sky"[..], 20_001)));
/// assert_eq!(KeyList::decode(&list.encode())?, list);
/// # Ok::<(), pipewarm_core::keys::KeyError>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct KeyList {
    uses: BTreeMap<Box<[u8]>, Use>,
    next_rank: u64,
}

#[derive(Clone, Copy, Debug)]
struct Use {
    /// Orders keys by first use. Dropped keys leave gaps.
    rank: u64,
    day: u32,
}

impl KeyList {
    /// An empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.uses.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.uses.is_empty()
    }

    /// Each key and its day, in order of first use.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], u32)> {
        let mut uses: Vec<_> = self.uses.iter().collect();
        uses.sort_unstable_by_key(|(_, used)| used.rank);
        uses.into_iter().map(|(key, used)| (&**key, used.day))
    }

    /// Records a use of `key` on `day`, and returns whether that changed the list. A full list
    /// takes no new key this way: [`KeyList::merge`] makes room.
    ///
    /// # Errors
    ///
    /// [`KeyError::KeyLength`].
    pub fn record(&mut self, key: &[u8], day: u32) -> Result<bool, KeyError> {
        check_key(key)?;
        let fits = self.len() < MAX_KEYS || self.uses.contains_key(key);
        Ok(fits && self.insert(key, day))
    }

    /// Adds `other`'s keys after this list's own, keeps the later day of each, and returns whether
    /// that changed the list. Past [`MAX_KEYS`], the keys unused for longest go, and among equals
    /// the last in order.
    pub fn merge(&mut self, other: &Self) -> bool {
        let first_new = self.next_rank;
        let mut later_day = false;
        for (key, day) in other.iter() {
            let before = self.len();
            later_day |= self.insert(key, day) && self.len() == before;
        }
        if self.len() > MAX_KEYS {
            let worth = |used: &Use| (core::cmp::Reverse(used.day), used.rank);
            let mut order: Vec<_> = self.uses.values().map(worth).collect();
            let first_dropped = *order.select_nth_unstable(MAX_KEYS).1;
            self.uses.retain(|_, used| worth(used) < first_dropped);
        }
        later_day || self.uses.values().any(|used| used.rank >= first_new)
    }

    fn insert(&mut self, key: &[u8], day: u32) -> bool {
        if let Some(used) = self.uses.get_mut(key) {
            let later = day > used.day;
            used.day = used.day.max(day);
            return later;
        }
        self.uses.insert(
            key.into(),
            Use {
                rank: self.next_rank,
                day,
            },
        );
        self.next_rank += 1;
        true
    }

    /// The list as a payload.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::from((self.len() as u32).to_le_bytes());
        for (key, day) in self.iter() {
            bytes.extend(day.to_le_bytes());
            bytes.extend((key.len() as u16).to_le_bytes());
            bytes.extend(key);
        }
        bytes
    }

    /// Reads a payload.
    ///
    /// # Errors
    ///
    /// If it is not exactly what [`KeyList::encode`] gives for some list.
    pub fn decode(payload: &[u8]) -> Result<Self, KeyError> {
        let mut bytes = Reader::new(payload);
        let count = bytes.u32_le().ok_or(KeyError::Truncated { index: 0 })? as usize;
        if count > MAX_KEYS {
            return Err(KeyError::TooManyKeys { found: count });
        }
        let mut entry = || {
            let (day, len) = (bytes.u32_le()?, bytes.u16_le()?);
            Some((bytes.take(len.into())?, day))
        };
        let mut list = Self::new();
        for index in 0..count {
            let (key, day) = entry().ok_or(KeyError::Truncated { index })?;
            list.record(key, day)?;
            if list.len() == index {
                return Err(KeyError::Repeated { index });
            }
        }
        match bytes.rest().len() {
            0 => Ok(list),
            found => Err(KeyError::TrailingBytes { found }),
        }
    }
}

impl PartialEq for KeyList {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for KeyList {}
