//! Why a file gives no blob, or none for this device.

use super::{Format, Origin};
use crate::container::{ContainerError, PayloadKind};
use crate::header::HeaderError;
use crate::identity::DeviceIdentity;

/// Why a file gives no Vulkan blob.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SourceError {
    /// The file has no bytes.
    #[error("the file is empty")]
    Empty,
    /// The file starts like no format that is known.
    #[error("not a pipewarm file, a raw Vulkan blob, or a cache of wgpu, Godot 4 or Qt 6")]
    UnknownFormat,
    /// A pipewarm file that is damaged, or from a later release.
    #[error("an unusable pipewarm file: {0}")]
    Container(ContainerError),
    /// A file of a known format that breaks that format's rules.
    #[error("an unusable {format}: {damage}")]
    Damaged {
        /// What the file starts like.
        format: Format,
        /// What is wrong with it.
        damage: Damage,
    },
    /// A sound pipewarm file that holds something else.
    #[error("a {kind}, which holds no Vulkan data")]
    NoBlob {
        /// What it holds.
        kind: PayloadKind,
    },
    /// A Qt cache for another graphics API.
    #[error("a Qt 6 pipeline cache for the {back_end} back end, which holds no Vulkan data")]
    QtBackEnd {
        /// The back end's name.
        back_end: &'static str,
    },
    /// Valid data for another device. [`Source::read`](super::Source::read) never returns this.
    #[error(transparent)]
    Device(#[from] DeviceMismatch),
    /// One of pipewarm's packs.
    #[error("a pack of shards or recipes, which is no single Vulkan blob")]
    Pack,
}

impl SourceError {
    /// The format that the file was recognised as, if the error says.
    pub fn format(&self) -> Option<Format> {
        match self {
            Self::Container(_) | Self::NoBlob { .. } | Self::Pack => Some(Format::Pipewarm),
            Self::Damaged { format, .. } => Some(*format),
            Self::QtBackEnd { .. } => Some(Format::Qt),
            Self::Empty | Self::UnknownFormat | Self::Device(_) => None,
        }
    }
}

/// What is wrong with a file of a known format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Damage {
    /// The file ends early.
    #[error("it has {found} bytes of {expected}")]
    Truncated {
        /// The size that it should have.
        expected: u64,
        /// Its size.
        found: u64,
    },
    /// The file goes on after its blob, in a format that never does.
    #[error("it has {found} bytes, and should end after {expected}")]
    TrailingBytes {
        /// The size that it should have.
        expected: u64,
        /// Its size.
        found: u64,
    },
    /// A field of the wrapper has a value that its writer never gives it.
    #[error("its {name} is {found:#x}, and must be {expected}")]
    Field {
        /// The field's name in the writer's source.
        name: &'static str,
        /// Its value.
        found: u128,
        /// The values allowed, in words.
        expected: &'static str,
    },
    /// The blob does not match the wrapper's checksum.
    #[error("its checksum is {stored:#x}, and its contents give {computed:#x}")]
    WrongChecksum {
        /// The checksum in the file.
        stored: u64,
        /// The checksum of the blob.
        computed: u64,
    },
    /// The Vulkan header is invalid, or of the wrong kind for the wrapper.
    #[error("in its Vulkan data, {0}")]
    Header(HeaderError),
    /// The wrapper names one device, and the data inside another.
    #[error("it says that it is for {outer}, and holds data for {inner}")]
    Disagreement {
        /// What the wrapper says.
        outer: Origin,
        /// What the data says.
        inner: Origin,
    },
}

impl Damage {
    pub(super) fn truncated(file: &[u8], expected: u64) -> Self {
        let found = file.len() as u64;
        Self::Truncated { expected, found }
    }

    pub(super) fn field(
        name: &'static str,
        found: impl Into<u128>,
        expected: &'static str,
    ) -> Self {
        Self::Field {
            name,
            found: found.into(),
            expected,
        }
    }

    pub(super) fn of(self, format: Format) -> SourceError {
        SourceError::Damaged {
            format,
            damage: self,
        }
    }
}

/// Why a sound file is of no use to a device's pipeline cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DeviceMismatch {
    /// Another device, driver or kind of process wrote it.
    #[error("the cache is for {file}, and this device is {device}")]
    OtherDevice {
        /// What the file records.
        file: Origin,
        /// What it was compared with.
        device: DeviceIdentity,
    },
    /// It is a data-graph model.
    #[error(
        "a data-graph model belongs to no device, and cannot be merged into a pipeline cache \
         (VUID-vkMergePipelineCaches-headerVersion-11833)"
    )]
    DataGraph,
}
