//! Why an archive cannot be read, and why one of its pipelines cannot.

use std::io;

use crate::error::{Damage, Unrecordable};

/// Why nothing of an archive can be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// It does not start as one.
    #[error("it is not a Fossilize archive")]
    NotAnArchive,
    /// Its version is another than 5 or 6.
    #[error("it is a Fossilize archive of version {0}, and only 5 and 6 are known")]
    Version(u8),
    /// Its entries together unpack to more than this many bytes, the limit for a file of its size.
    #[error("it unpacks to more than {0} bytes, the limit for an archive of its size")]
    TooLarge(u64),
    /// The system could not read it.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Why a pipeline has no recipe.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// It, or something that it names, is damaged or missing.
    #[error("{0}")]
    Damaged(String),
    /// It may be sound, but holds what a recipe cannot.
    #[error("{0}")]
    Unknown(String),
}

impl Refusal {
    pub(super) fn within(mut self, place: impl std::fmt::Display) -> Self {
        let (Self::Damaged(why) | Self::Unknown(why)) = &mut self;
        *why = format!("{place}: {why}");
        self
    }
}

impl From<Damage> for Refusal {
    fn from(damage: Damage) -> Self {
        Self::Damaged(damage.0)
    }
}

impl From<Unrecordable> for Refusal {
    fn from(why: Unrecordable) -> Self {
        match why {
            Unrecordable::Structure(_) | Unrecordable::DynamicState(_) => {
                Self::Unknown(why.to_string())
            }
            _ => Self::Damaged(why.to_string()),
        }
    }
}

pub(super) fn damaged(why: impl ToString) -> Refusal {
    Refusal::Damaged(why.to_string())
}
