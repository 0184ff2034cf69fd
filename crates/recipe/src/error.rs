//! Why a create info has no recipe, and why bytes are not one.

use crate::id::Kind;

/// Why a create info cannot be recorded. The object is still created as ever.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Unrecordable {
    /// A chained structure is unknown here, or means nothing outside this process. This is its `sType`.
    #[error("structure type {0} cannot be recorded")]
    Structure(i32),
    /// It might make Vulkan ignore a pointer.
    #[error("dynamic state {0} is unknown")]
    DynamicState(i32),
    /// A handle is not that of a recorded object.
    #[error("its {0} was not recorded")]
    Handle(Kind),
    /// The create info breaks Vulkan's rules, or a limit of recipes.
    #[error("{0}")]
    Invalid(&'static str),
}

/// What is wrong with a recipe's bytes, or with how it fits the recipes that it names.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Damage(pub(crate) String);

/// Returns [`Damage`] with this message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err($crate::error::Damage(format!($($message)+)).into());
        }
    };
}

pub(crate) use ensure;

impl Damage {
    /// For a recipe that another names, and that is not there.
    pub fn missing() -> Self {
        Self("it is missing or damaged".to_owned())
    }
}
