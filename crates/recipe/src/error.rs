//! The errors of encoding and decoding.

use crate::id::Kind;

/// Why a create info cannot be recorded. The object itself is still created.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// A chained structure with this `sType` is not in the table, or has no meaning outside this process.
    #[error("structure type {0} cannot be recorded")]
    Structure(i32),
    /// A dynamic state is not in the table, so it might make Vulkan ignore any pointer.
    #[error("dynamic state {0} is unknown")]
    DynamicState(i32),
    /// A handle belongs to no recorded object.
    #[error("its {0} was not recorded")]
    Handle(Kind),
    /// The create info is invalid usage, or exceeds a limit of the format.
    #[error("{0}")]
    Invalid(&'static str),
}

/// What is wrong with a recipe's bytes, or with its references to other recipes.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct DecodeError(pub(crate) String);

/// Returns [`DecodeError`] with this message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err($crate::error::DecodeError(format!($($message)+)).into());
        }
    };
}

pub(crate) use ensure;

impl DecodeError {
    /// The error for a dependency that cannot be loaded.
    pub fn missing() -> Self {
        Self("it is missing or damaged".to_owned())
    }
}
