//! One thing that a recipe needs of a device.

use std::fmt;

use ash::vk;

use super::properties::Properties;

/// A number among a device's properties.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// As ash spells it.
    pub(crate) name: &'static str,
    pub(crate) read: fn(&Properties) -> u64,
}

/// The [`Limit`] at a field of [`Properties`]. `bits` is for flags.
macro_rules! limit {
    ($group:ident.$field:ident $([$index:literal])?) => {
        $crate::device::Limit { name: stringify!($field), read: |all| all.$group.$field$([$index])? as u64 }
    };
    (bits $group:ident.$field:ident) => {
        $crate::device::Limit { name: stringify!($field), read: |all| all.$group.$field.as_raw().into() }
    };
}

pub(crate) use limit;

/// One thing that a recipe needs of a device.
#[derive(Clone, Debug)]
pub enum Need {
    /// Versions, extensions, features and properties by their names in `vk.xml`, with `+` for "and",
    /// and `|` between alternatives.
    Any(&'static str),
    /// A limit that is at least this.
    AtLeast(Limit, u64),
    /// A limit that is at most this.
    AtMost(Limit, u64),
    /// A set of flags that has all of these.
    Bits(Limit, u64),
    /// A format with any of these features, in a buffer or in an image.
    Format(vk::Format, vk::FormatFeatureFlags),
    /// A value that this release does not know, and so cannot vouch for.
    Unknown(String),
}

/// As Vulkan spells it.
impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut words = self.name.split('_');
        f.write_str(words.next().unwrap_or_default())?;
        words.try_for_each(|word| write!(f, "{}{}", word[..1].to_uppercase(), &word[1..]))
    }
}

impl fmt::Display for Need {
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

/// Whether an expression of [`Need::Any`] holds, where `has` judges one name.
pub(super) fn holds(expression: &str, has: impl Fn(&str) -> bool) -> bool {
    expression.is_empty()
        || expression
            .split('|')
            .any(|terms| terms.split('+').all(&has))
}

/// Whether `name` is a version's, and no later than `version`.
pub(super) fn is_within(name: &str, version: u32) -> bool {
    let minor = name
        .strip_prefix("VK_VERSION_1_")
        .and_then(|minor| minor.parse::<u32>().ok());
    minor.is_some_and(|minor| minor <= vk::api_version_minor(version))
}
