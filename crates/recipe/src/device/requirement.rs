//! One requirement that a recipe places on a device.

use std::fmt;

use ash::vk;

use super::properties::Properties;

/// A numeric member of a device's properties.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// The member's name in ash's snake case.
    pub(crate) name: &'static str,
    pub(crate) read: fn(&Properties) -> u64,
}

/// Makes the [`Limit`] for a field of [`Properties`]. The `bits` form is for a field that holds flags.
macro_rules! limit {
    ($group:ident.$field:ident $([$index:literal])?) => {
        $crate::device::Limit { name: stringify!($field), read: |all| all.$group.$field$([$index])? as u64 }
    };
    (bits $group:ident.$field:ident) => {
        $crate::device::Limit { name: stringify!($field), read: |all| all.$group.$field.as_raw().into() }
    };
}

pub(crate) use limit;

/// One requirement that a recipe places on a device.
#[derive(Clone, Debug)]
pub enum Requirement {
    /// An expression of versions, extensions, features and properties, named as in `vk.xml`. `+` means "and",
    /// and `|` separates alternatives.
    Any(&'static str),
    /// The limit must be at least this value.
    AtLeast(Limit, u64),
    /// The limit must be at most this value.
    AtMost(Limit, u64),
    /// The flags must include all of these bits.
    Bits(Limit, u64),
    /// The format must have one of these features, for buffers or for images.
    Format(vk::Format, vk::FormatFeatureFlags),
    /// The recipe uses a value that the table lacks, so its real requirement is not known.
    Unknown(String),
}

/// Writes the name in Vulkan's camel case.
impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut words = self.name.split('_');
        f.write_str(words.next().unwrap_or_default())?;
        words.try_for_each(|word| write!(f, "{}{}", word[..1].to_uppercase(), &word[1..]))
    }
}

impl fmt::Display for Requirement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Any(names) => write!(
                f,
                "needs {}",
                names.replace('+', " and ").replace('|', ", or ")
            ),
            Self::AtLeast(limit, value) => write!(f, "needs a {limit} of at least {value}"),
            Self::AtMost(limit, value) => write!(f, "needs a {limit} of at most {value}"),
            Self::Bits(limit, bits) => write!(f, "needs {bits:#x} in {limit}"),
            Self::Format(format, features) => {
                write!(f, "needs the format {format:?} for {features:?}")
            }
            Self::Unknown(what) => write!(f, "needs {what}, which is unknown to this release"),
        }
    }
}

/// Evaluates an expression of [`Requirement::Any`]. `has` gives the truth of one name.
pub(super) fn evaluate(expression: &str, has: impl Fn(&str) -> bool) -> bool {
    expression.is_empty()
        || expression
            .split('|')
            .any(|terms| terms.split('+').all(&has))
}

/// Whether `name` is a `VK_VERSION_1_x` that `version` includes.
pub(super) fn includes_version(name: &str, version: u32) -> bool {
    let minor = name
        .strip_prefix("VK_VERSION_1_")
        .and_then(|minor| minor.parse::<u32>().ok());
    minor.is_some_and(|minor| minor <= vk::api_version_minor(version))
}
