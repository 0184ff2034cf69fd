//! The names of pipewarm's files: `<stem>[.<id>].<role>`. A name that does not parse is not ours.

use std::fmt;

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::identity::DeviceIdentity;

use crate::Error;

/// Text made safe as part of a path on every system.
///
/// A short lower-case word stands for itself. Anything else keeps a readable likeness, then `+`
/// and a hash of the text, so that names which differ only in case or punctuation stay apart.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Slug(String);

impl Slug {
    const READABLE_LEN: usize = 32;

    /// `what` names the text in the error.
    pub(crate) fn new(what: &'static str, text: &str) -> Result<Self, Error> {
        if text.trim().is_empty() {
            return Err(Error::InvalidName(what));
        }
        let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        let mut readable = words
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join("-");
        readable.truncate(Self::READABLE_LEN);
        if readable.to_ascii_lowercase() == text && !is_windows_device(text) {
            return Ok(Self(readable));
        }
        Ok(Self(format!(
            "{readable}+{}",
            &blake3::hash(text.as_bytes()).to_hex()[..12]
        )))
    }

    /// A name for something kept beside this one. No text has it as its own.
    pub(crate) fn beside(&self, what: &'static str) -> Self {
        Self(format!("{}++{what}", self.0))
    }

    fn parse(text: &str) -> Option<Self> {
        let allowed = |c: char| c.is_ascii_alphanumeric() || "_-+".contains(c);
        (!text.is_empty() && text.chars().all(allowed)).then(|| Self(text.into()))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

fn is_windows_device(name: &str) -> bool {
    match name.strip_suffix(|c: char| c.is_ascii_digit()) {
        Some(port) => ["com", "lpt"].contains(&port),
        None => ["con", "prn", "aux", "nul"].contains(&name),
    }
}

/// What the files of one cache, list or model have in common.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Stem {
    pub(crate) name: Slug,
    pub(crate) label: Label,
}

impl Stem {
    pub(crate) fn file(&self, role: Role) -> FileName {
        FileName {
            stem: self.clone(),
            id: None,
            role,
        }
    }

    pub(crate) fn numbered(&self, role: Role, id: u64) -> FileName {
        FileName {
            id: Some(id),
            ..self.file(role)
        }
    }

    /// Whether the two are the same cache, for whichever device and content version.
    pub(crate) fn same_cache(&self, other: &Self) -> bool {
        self.name == other.name && self.label.kind == other.label.kind
    }
}

/// What a file is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// The container.
    Data,
    /// Its modification time is the last use, and each process using the cache has a shared lock.
    Used,
    /// A container being written.
    Temp,
    /// The guard's marker for one launch.
    Running,
    /// The same, for a launch whose cache has been cleared under it.
    Cleared,
    /// The launches that the guard still has to go by.
    History,
    /// A container that is withheld while the guard finds out whether it is to blame.
    Aside,
    /// One that was not, and is to be merged with the container that took its place.
    Returning,
    /// One that was.
    Condemned,
    /// What the first release had for that, if the deaths were in merges.
    CondemnedInMerge,
    /// The first release's record that it had turned caching off.
    Off,
    /// One of the first release's markers, which say nothing that this one goes by.
    Retired(u8),
    /// The count of what has not fitted in the container.
    Full,
    /// The container holds the imported source whose hash is the id, and no later process has yet survived it.
    Trial,
    /// The container as it was before the sources on trial.
    BeforeImport,
    /// One of the packs.
    Pack,
    /// A pack being written by a save, which does not hold the save lock.
    Adding,
    /// A pack that is withheld while the guard finds out whether it is to blame.
    PackAside,
    /// One that was.
    PackCondemned,
}

impl Role {
    /// Whether the guard keeps it from the driver. Such a file is the first that pruning takes.
    pub(crate) fn is_set_aside(self) -> bool {
        matches!(self, Self::Aside | Self::PackAside | Self::PackCondemned) || self.is_condemned()
    }

    /// Whether it only says something about a cache, in a few bytes that no budget counts.
    pub(crate) fn is_record(self) -> bool {
        matches!(self, Self::Running | Self::History | Self::Full)
    }

    pub(crate) fn is_condemned(self) -> bool {
        matches!(self, Self::Condemned | Self::CondemnedInMerge)
    }
}

/// Each role, its extension, and whether its files have an id.
const ROLES: &[(Role, &str, bool)] = &[
    (Role::Data, "pwc", false),
    (Role::Used, "used", false),
    (Role::Temp, "tmp", true),
    (Role::Running, "running", true),
    (Role::Cleared, "cleared", true),
    (Role::History, "history", false),
    (Role::Aside, "aside", false),
    (Role::Returning, "returning", false),
    (Role::Condemned, "crashed-load", false),
    (Role::CondemnedInMerge, "crashed-merge", false),
    (Role::Off, "off", false),
    (Role::Retired(0), "loading", true),
    (Role::Retired(1), "merging", true),
    (Role::Retired(2), "reloading", true),
    (Role::Retired(3), "remerging", true),
    (Role::Retired(4), "importing", true),
    (Role::Full, "full", false),
    (Role::Trial, "trial", true),
    (Role::BeforeImport, "before-import", false),
    (Role::Pack, "pwp", true),
    (Role::Adding, "adding", true),
    (Role::PackAside, "pack-aside", true),
    (Role::PackCondemned, "pack-crashed", true),
];

/// The name of a file that pipewarm writes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileName {
    pub(crate) stem: Stem,
    pub(crate) id: Option<u64>,
    pub(crate) role: Role,
}

impl FileName {
    /// Accepts exactly the names that [`fmt::Display`] gives.
    pub fn parse(text: &str) -> Option<Self> {
        let mut parts = text.split('.');
        let (extension, name, kind) = (parts.next_back()?, parts.next()?, parts.next()?);
        let &(role, _, has_id) = ROLES.iter().find(|(_, known, _)| *known == extension)?;
        let mut kinds = PayloadKind::ALL.iter().chain(PayloadKind::PACKED);
        let kind = *kinds.find(|known| known.name() == kind)?;
        let mut label = Label::without_device(kind);
        if kind.has_device() {
            label.identity = parse_identity(parts.next()?)?;
            label.content_version = parts.next()?.strip_prefix('v')?.parse().ok()?;
        }
        let id = if has_id {
            Some(u64::from_str_radix(parts.next()?, 16).ok()?)
        } else {
            None
        };
        let parsed = Self {
            stem: Stem {
                name: Slug::parse(name)?,
                label,
            },
            id,
            role,
        };
        (parsed.to_string() == text).then_some(parsed)
    }
}

fn parse_identity(text: &str) -> Option<DeviceIdentity> {
    let mut fields = text
        .split('-')
        .map(|field| u128::from_str_radix(field, 16).ok());
    let mut next = || fields.next().flatten();
    let (vendor, device, uuid, driver) = (next()?, next()?, next()?, next()?);
    // A field too wide for its type fails the caller's comparison with the text.
    let mut identity = DeviceIdentity::new(
        vendor as u32,
        device as u32,
        driver as u32,
        uuid.to_be_bytes(),
    );
    (identity.architecture, identity.pointer_width) = (next()? as u16, next()? as u16);
    Some(identity)
}

impl fmt::Display for FileName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Label {
            kind,
            identity,
            content_version,
            ..
        } = self.stem.label;
        write!(f, "{}.{}", self.stem.name.as_str(), kind.name())?;
        if kind.has_device() {
            write!(
                f,
                ".{:04x}-{:04x}-{:032x}-{:x}-{:x}-{:x}.v{content_version}",
                identity.vendor_id,
                identity.device_id,
                u128::from_be_bytes(identity.uuid),
                identity.driver_version,
                identity.architecture,
                identity.pointer_width,
            )?;
        }
        if let Some(id) = self.id {
            write!(f, ".{id:016x}")?;
        }
        let role = ROLES.iter().find(|(role, ..)| *role == self.role);
        write!(f, ".{}", role.ok_or(fmt::Error)?.1)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn slug(text: &str) -> String {
        Slug::new("app", text).unwrap().0
    }

    #[test]
    fn the_name_shows_vendor_device_and_uuid() {
        let mut identity = DeviceIdentity::new(0x1002, 0x73bf, 0x640_0007, [0xab; 16]);
        (identity.architecture, identity.pointer_width) = (62, 64);
        let label = Label::new(PayloadKind::Vulkan, identity, 12);
        assert_eq!(
            Stem {
                name: Slug("game".into()),
                label
            }
            .file(Role::Data)
            .to_string(),
            "game.vulkan.1002-73bf-abababababababababababababababab-6400007-3e-40.v12.pwc"
        );
    }

    #[test]
    fn only_plain_words_stand_for_themselves() {
        assert_eq!(slug("my-game_2"), "my-game_2");
        assert_eq!(
            slug("Studio/Game"),
            format!(
                "Studio-Game+{}",
                &blake3::hash(b"Studio/Game").to_hex()[..12]
            )
        );
        for text in [
            "Game",
            "..",
            "-x",
            "con",
            "nul",
            "com1",
            "lpt9",
            "a.",
            &"x".repeat(300),
        ] {
            assert!(slug(text).contains('+') && slug(text).len() <= 45, "{text}");
        }
    }

    proptest! {
        #![proptest_config(Config {
            rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default()
        })]

        #[test]
        fn a_name_round_trips_and_nothing_near_it_is_misread(
            text in "[^\\s].{0,40}",
            kind in prop::sample::select([PayloadKind::ALL, PayloadKind::PACKED].concat()),
            (role, _, has_id) in prop::sample::select(ROLES),
            (vendor, device, driver, uuid, content, id) in any::<(u32, u32, u32, [u8; 16], u64, u64)>(),
            at: prop::sample::Index,
            inserted: char,
        ) {
            let label = match kind.has_device() {
                true => Label::new(kind, DeviceIdentity::new(vendor, device, driver, uuid), content),
                false => Label::without_device(kind),
            };
            let stem = Stem { name: Slug::new("cache", &text).unwrap(), label };
            let name = FileName { stem, id: has_id.then_some(id), role };
            let mut shown = name.to_string();
            prop_assert_eq!(FileName::parse(&shown), Some(name.clone()));
            shown.insert(at.index(shown.len()), inserted);
            prop_assert_ne!(FileName::parse(&shown), Some(name));
        }

        #[test]
        fn different_texts_differ_even_where_case_is_ignored(a in "[aA./ ]{0,3}b", b in "[aA./ ]{0,3}b") {
            prop_assert_eq!(a == b, slug(&a).eq_ignore_ascii_case(&slug(&b)));
        }
    }
}
