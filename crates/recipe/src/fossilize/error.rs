//! The errors of reading an archive, and of reading one of its entries.

use std::io;

use crate::error::{DecodeError, EncodeError};

/// Why a whole archive is unusable.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file does not start with Fossilize's magic number.
    #[error("it is not a Fossilize archive")]
    NotAnArchive,
    /// The archive's version is neither 5 nor 6.
    #[error("it is a Fossilize archive of version {0}, and only 5 and 6 are known")]
    Version(u8),
    /// The entries unpack to more than this many bytes, which is the limit for a file of this size.
    #[error("it unpacks to more than {0} bytes, the limit for an archive of its size")]
    TooLarge(u64),
    /// Reading the file failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Why an entry cannot be converted to a recipe.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EntryError {
    /// The entry, or one that it refers to, is damaged or missing.
    #[error("{0}")]
    Damaged(String),
    /// The entry may be intact, but holds something that a recipe cannot.
    #[error("{0}")]
    Unsupported(String),
}

impl EntryError {
    pub(super) fn context(mut self, place: impl std::fmt::Display) -> Self {
        let (Self::Damaged(why) | Self::Unsupported(why)) = &mut self;
        *why = format!("{place}: {why}");
        self
    }
}

impl From<DecodeError> for EntryError {
    fn from(damage: DecodeError) -> Self {
        Self::Damaged(damage.0)
    }
}

impl From<EncodeError> for EntryError {
    fn from(why: EncodeError) -> Self {
        match why {
            EncodeError::Structure(_) | EncodeError::DynamicState(_) => {
                Self::Unsupported(why.to_string())
            }
            _ => Self::Damaged(why.to_string()),
        }
    }
}

pub(super) fn damaged(why: impl ToString) -> EntryError {
    EntryError::Damaged(why.to_string())
}
