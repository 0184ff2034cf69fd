//! The names of pipewarm's files: `<stem>[.<id>].<role>`. A name that does not parse is not ours.

use std::fmt;

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::identity::DeviceIdentity;

use crate::Error;

/// Text made safe as part of a path on every system.
///
/// A short lower-case word is used as it is. Any other text gets a readable form, then `+` and a
/// hash, so that names which differ only in case or punctuation stay apart.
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
        let hash = blake3::hash(text.as_bytes()).to_hex();
        Ok(Self(format!("{readable}+{}", &hash[..12])))
    }

    /// The name of a companion of this cache. [`Slug::new`] never gives `++`, so it cannot collide.
    pub(crate) fn beside(&self, what: &'static str) -> Self {
        Self(format!("{}++{what}", self.0))
    }

    /// Whether [`Slug::beside`] gave this name.
    pub(crate) fn is_companion(&self) -> bool {
        self.0.contains("++")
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

/// A name that an app had before. An empty file in the app's folder records it: `<folder>.former`,
/// or `<folder>.wrapper`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Former {
    pub(crate) folder: Slug,
    /// Whether other apps may have had the name too.
    pub is_wrapper: bool,
}

impl Former {
    /// The name of its folder.
    pub fn folder(&self) -> &str {
        self.folder.as_str()
    }

    pub(crate) fn file_name(&self) -> String {
        let ending = if self.is_wrapper { "wrapper" } else { "former" };
        format!("{}.{ending}", self.folder())
    }

    pub(crate) fn parse(file_name: &str) -> Option<Self> {
        let (folder, ending) = file_name.split_once('.')?;
        let former = Self {
            folder: Slug::parse(folder)?,
            is_wrapper: ending == "wrapper",
        };
        (former.file_name() == file_name).then_some(former)
    }
}

/// The part of the name that all files of one cache, list or model share.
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
    /// An empty file whose modification time is the last use. Each user of the cache locks it,
    /// shared.
    Used,
    /// A container being written.
    Temp,
    /// The guard's marker for one launch.
    Running,
    /// The marker of a launch whose cache was cleared while it ran.
    Cleared,
    /// The guard's record of earlier launches.
    History,
    /// A container that is withheld while the guard finds out whether it is to blame.
    Quarantined,
    /// A quarantined container that was not to blame, to be merged with the one that took its name.
    Restored,
    /// A container that crashed the driver.
    Crashed,
    /// From release 68ab6f8: a container that crashed the driver in a merge.
    LegacyCrashedInMerge,
    /// From release 68ab6f8: the record that it had turned caching off.
    LegacyOff,
    /// From release 68ab6f8: a guard marker, which is only pruned.
    LegacyMarker(u8),
    /// The record of what has not fitted in the container.
    Overflow,
    /// Says that the container holds an import that no launch has survived yet. The id is its hash.
    UnconfirmedImport,
    /// The container as it was before those imports.
    Backup,
    /// One of the packs.
    Pack,
    /// A pack being written by a save, which does not hold the save lock.
    PackTemp,
    /// What a process has not saved as a pack yet. It is locked while that process lives.
    Journal,
    /// A pack that is withheld while the guard finds out whether it is to blame.
    PackQuarantined,
    /// A pack that crashed the driver.
    PackCrashed,
    /// The record of the last launch, beside the recipes. Its modification time is that launch's.
    Launch,
    /// A hash of the state in which `pipewarm warm --all` last had nothing left to compile.
    Warmed,
}

impl Role {
    /// Whether the guard keeps the file from the driver. Pruning takes such files first.
    pub(crate) fn is_quarantined(self) -> bool {
        matches!(
            self,
            Self::Quarantined | Self::PackQuarantined | Self::PackCrashed
        ) || self.is_crashed()
    }

    /// Whether the file is a few bytes of bookkeeping, which no budget counts.
    pub(crate) fn is_record(self) -> bool {
        matches!(self, Self::Running | Self::History | Self::Overflow)
    }

    pub(crate) fn is_crashed(self) -> bool {
        matches!(self, Self::Crashed | Self::LegacyCrashedInMerge)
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
    (Role::Quarantined, "aside", false),
    (Role::Restored, "returning", false),
    (Role::Crashed, "crashed-load", false),
    (Role::LegacyCrashedInMerge, "crashed-merge", false),
    (Role::LegacyOff, "off", false),
    (Role::LegacyMarker(0), "loading", true),
    (Role::LegacyMarker(1), "merging", true),
    (Role::LegacyMarker(2), "reloading", true),
    (Role::LegacyMarker(3), "remerging", true),
    (Role::LegacyMarker(4), "importing", true),
    (Role::Overflow, "full", false),
    (Role::UnconfirmedImport, "trial", true),
    (Role::Backup, "before-import", false),
    (Role::Pack, "pwp", true),
    (Role::PackTemp, "adding", true),
    (Role::Journal, "journal", true),
    (Role::PackQuarantined, "pack-aside", true),
    (Role::PackCrashed, "pack-crashed", true),
    (Role::Launch, "launch", false),
    (Role::Warmed, "warmed", false),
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
        let id = match has_id {
            true => Some(u64::from_str_radix(parts.next()?, 16).ok()?),
            false => None,
        };
        let name = Slug::parse(name)?;
        let stem = Stem { name, label };
        let parsed = Self { stem, id, role };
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
        let label = self.stem.label;
        let (kind, identity, content_version) = (label.kind, label.identity, label.content_version);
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
