//! pipewarm's file: a checksummed header, then the payload untouched at a 64-byte boundary.
//!
//! The magic, the two lengths and the checksum keep their place and meaning in every version. That
//! is how a sound file from a later release, which must be left alone, is told from a damaged one
//! whose version field was hit, which must be replaced.
//!
//! ```
//! use pipewarm_core::container::{Container, Label, PayloadKind};
//!
//! let label = Label::without_device(PayloadKind::Keys);
//! let file = label.wrap(b"payload");
//! let verified = Container::parse(&file)?.verify()?;
//! assert_eq!((verified.label(), verified.payload()), (&label, &b"payload"[..]));
//! # Ok::<(), pipewarm_core::container::ContainerError>(())
//! ```

use alloc::vec::Vec;
use core::fmt;

use crate::identity::DeviceIdentity;
use crate::reader::{Reader, pack};

/// The first bytes of every file.
pub(crate) const MAGIC: [u8; 8] = *b"PIPEWARM";
/// The size of the header that this release writes, and the least that any release does.
#[doc(hidden)]
pub const HEADER_LEN: usize = 128;

const FORMAT_VERSION: u32 = 1;
const PAYLOAD_ALIGNMENT: usize = 64;
const CHECKSUM_OFFSET: usize = 96;
/// A reader must understand any of these flags that is set, and may ignore the others.
pub(crate) const REQUIRED_FLAGS: u32 = 0xffff;

/// What a payload is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PayloadKind {
    /// What `vkGetPipelineCacheData` returned.
    Vulkan = 1,
    /// What `wgpu::PipelineCache::get_data` returned, wgpu's header included.
    Wgpu = 2,
    /// A warm-up list: see [`crate::keys`].
    Keys = 3,
    /// A data-graph model, its Vulkan header included.
    DataGraph = 4,
    /// In packs: many small `VkPipelineCache`s.
    Shards = 5,
    /// In packs: many small `wgpu::PipelineCache`s.
    WgpuShards = 6,
    /// In packs: create infos, which belong to no device.
    Recipes = 7,
}

impl PayloadKind {
    /// Every kind of container that this release knows.
    #[doc(hidden)]
    pub const ALL: &[Self] = &[Self::Vulkan, Self::Wgpu, Self::Keys, Self::DataGraph];
    /// Every kind of pack that this release knows.
    #[doc(hidden)]
    pub const PACKED: &[Self] = &[Self::Shards, Self::WgpuShards, Self::Recipes];

    /// The word for this kind in file names and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Vulkan => "vulkan",
            Self::Wgpu => "wgpu",
            Self::Keys => "keys",
            Self::DataGraph => "model",
            Self::Shards => "shards",
            Self::WgpuShards => "wgpu-shards",
            Self::Recipes => "recipes",
        }
    }

    /// Whether the payload is a driver's, and so belongs to one [`DeviceIdentity`].
    pub fn has_device(self) -> bool {
        matches!(
            self,
            Self::Vulkan | Self::Wgpu | Self::Shards | Self::WgpuShards
        )
    }

    /// Whether it is kept in packs, and not in one container.
    pub fn is_packed(self) -> bool {
        Self::PACKED.contains(&self)
    }
}

impl fmt::Display for PayloadKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Vulkan => "Vulkan pipeline cache",
            Self::Wgpu => "wgpu pipeline cache",
            Self::Keys => "warm-up list",
            Self::DataGraph => "data-graph model",
            Self::Shards => "pack of Vulkan shards",
            Self::WgpuShards => "pack of wgpu shards",
            Self::Recipes => "pack of recipes",
        })
    }
}

/// What a file says about its payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Label {
    /// What the payload is.
    pub kind: PayloadKind,
    /// The device and driver that the payload belongs to. All zeros for a kind that has no device.
    pub identity: DeviceIdentity,
    /// The engine's own version of its content; 0 for none.
    pub content_version: u64,
}

impl Label {
    /// The label of a driver's payload.
    pub fn new(kind: PayloadKind, identity: DeviceIdentity, content_version: u64) -> Self {
        Self {
            kind,
            identity,
            content_version,
        }
    }

    /// The label of a payload that belongs to no device.
    pub fn without_device(kind: PayloadKind) -> Self {
        Self::new(kind, DeviceIdentity::default(), 0)
    }

    /// The header for a payload of `payload_len` bytes whose BLAKE3 hash is `payload_hash`.
    #[doc(hidden)]
    pub fn header(&self, payload_len: u64, payload_hash: &[u8; 32]) -> [u8; HEADER_LEN] {
        let fields: [u8; CHECKSUM_OFFSET] = pack(&[
            &MAGIC,
            &FORMAT_VERSION.to_le_bytes(),
            &(HEADER_LEN as u32).to_le_bytes(),
            &0u32.to_le_bytes(),
            &(self.kind as u32).to_le_bytes(),
            &self.identity.encode(),
            &self.content_version.to_le_bytes(),
            &payload_len.to_le_bytes(),
            &[0; 24],
        ]);
        pack(&[&fields, &checksum(&fields, &[], payload_hash)])
    }

    /// A whole file, in memory.
    pub fn wrap(&self, payload: &[u8]) -> Vec<u8> {
        let header = self.header(payload.len() as u64, blake3::hash(payload).as_bytes());
        [&header, payload].concat()
    }

    /// What the first [`HEADER_LEN`] bytes of a file claim, with nothing verified.
    ///
    /// # Errors
    ///
    /// If they are not a header that this release understands.
    #[doc(hidden)]
    pub fn peek(start_of_file: &[u8]) -> Result<Self, ContainerError> {
        Fields::read(start_of_file)?.label()
    }
}

/// The checksum covers the payload's hash and not its bytes, so that the payload can be hashed on
/// several threads, and while it is being written.
fn checksum(fields: &[u8], extension: &[u8], payload_hash: &[u8; 32]) -> [u8; 32] {
    blake3::Hasher::new()
        .update(fields)
        .update(extension)
        .update(payload_hash)
        .finalize()
        .into()
}

/// A header as stored, before any field but the magic is trusted.
#[derive(Clone, Copy, Debug)]
struct Fields {
    version: u32,
    header_len: u32,
    flags: u32,
    kind: u32,
    identity: DeviceIdentity,
    content_version: u64,
    payload_len: u64,
    checksum: [u8; 32],
}

impl Fields {
    fn read(file: &[u8]) -> Result<Self, ContainerError> {
        if file.iter().zip(MAGIC).any(|(found, magic)| *found != magic) {
            return Err(ContainerError::NotAContainer);
        }
        let read = |bytes: &mut Reader<'_>| {
            bytes.take(MAGIC.len())?;
            Some(Self {
                version: bytes.u32_le()?,
                header_len: bytes.u32_le()?,
                flags: bytes.u32_le()?,
                kind: bytes.u32_le()?,
                identity: DeviceIdentity::read(bytes)?,
                content_version: bytes.u64_le()?,
                payload_len: bytes.u64_le()?,
                checksum: bytes.take(24).and_then(|_reserved| bytes.array())?,
            })
        };
        let (expected, found) = (HEADER_LEN as u64, file.len() as u64);
        read(&mut Reader::new(file)).ok_or(ContainerError::Truncated { expected, found })
    }

    fn label(&self) -> Result<Label, ContainerError> {
        let Self {
            version,
            flags,
            kind,
            ..
        } = *self;
        match PayloadKind::ALL.iter().find(|known| **known as u32 == kind) {
            Some(kind) if version == FORMAT_VERSION && flags & REQUIRED_FLAGS == 0 => {
                Ok(Label::new(*kind, self.identity, self.content_version))
            }
            _ => Err(ContainerError::UnknownFormat {
                version,
                flags,
                kind,
            }),
        }
    }
}

/// A file whose lengths add up, and whose checksum is yet to be checked.
#[derive(Clone, Copy)]
pub struct Container<'a> {
    fields: Fields,
    header: &'a [u8],
    payload: &'a [u8],
}

impl<'a> Container<'a> {
    /// Splits a file into header and payload. Reads none of the payload.
    ///
    /// # Errors
    ///
    /// If it is not a pipewarm file, or is not as long as it says.
    pub fn parse(file: &'a [u8]) -> Result<Self, ContainerError> {
        let fields = Fields::read(file)?;
        let header_len = fields.header_len as usize;
        if header_len < HEADER_LEN || !header_len.is_multiple_of(PAYLOAD_ALIGNMENT) {
            return Err(ContainerError::HeaderLength {
                found: fields.header_len,
            });
        }
        let expected = fields.payload_len.saturating_add(fields.header_len.into());
        let found = file.len() as u64;
        match file.split_at_checked(header_len) {
            Some((header, payload)) if found == expected => Ok(Self {
                fields,
                header,
                payload,
            }),
            _ if found > expected => Err(ContainerError::TrailingBytes { expected, found }),
            _ => Err(ContainerError::Truncated { expected, found }),
        }
    }

    /// Checks every byte, on this thread.
    ///
    /// # Errors
    ///
    /// [`ContainerError::WrongChecksum`], or [`ContainerError::UnknownFormat`] for a sound file
    /// from a later release.
    pub fn verify(self) -> Result<Verified<'a>, ContainerError> {
        self.verify_with(|payload| blake3::hash(payload).into())
    }

    /// Checks every byte, with the caller's way of computing the payload's BLAKE3 hash.
    ///
    /// # Errors
    ///
    /// As for [`Container::verify`].
    #[doc(hidden)]
    pub fn verify_with(
        self,
        hash: impl FnOnce(&[u8]) -> [u8; 32],
    ) -> Result<Verified<'a>, ContainerError> {
        let (fields, extension) = (&self.header[..CHECKSUM_OFFSET], &self.header[HEADER_LEN..]);
        if checksum(fields, extension, &hash(self.payload)) != self.fields.checksum {
            return Err(ContainerError::WrongChecksum);
        }
        Ok(Verified {
            label: self.fields.label()?,
            payload: self.payload,
        })
    }
}

impl fmt::Debug for Container<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Container")
            .field("fields", &self.fields)
            .finish_non_exhaustive()
    }
}

/// A payload that is, byte for byte, what was stored.
#[derive(Clone, Copy)]
pub struct Verified<'a> {
    label: Label,
    payload: &'a [u8],
}

impl<'a> Verified<'a> {
    /// The payload's kind, device and content version.
    pub fn label(&self) -> &Label {
        &self.label
    }

    /// The payload.
    pub fn payload(&self) -> &'a [u8] {
        self.payload
    }
}

impl fmt::Debug for Verified<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Verified({:?}, {} bytes)",
            self.label,
            self.payload.len()
        )
    }
}

/// Why some bytes are not a usable pipewarm file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ContainerError {
    /// The magic is missing.
    #[error("it does not start with PIPEWARM")]
    NotAContainer,
    /// The file ends early.
    #[error("it has {found} bytes of {expected}")]
    Truncated {
        /// The size that it should have.
        expected: u64,
        /// Its size.
        found: u64,
    },
    /// The file goes on after its payload.
    #[error("it has {found} bytes, and should end after {expected}")]
    TrailingBytes {
        /// The size that it should have.
        expected: u64,
        /// Its size.
        found: u64,
    },
    /// No release writes a header of this length.
    #[error("its header length is {found}, and must be a multiple of 64 from 128 up")]
    HeaderLength {
        /// The length in the file.
        found: u32,
    },
    /// Some byte has changed.
    #[error("its contents do not match its BLAKE3 checksum")]
    WrongChecksum,
    /// A later release wrote the file.
    #[error(
        "it needs a later pipewarm: format version {version}, flags {flags:#x}, payload kind {kind}"
    )]
    UnknownFormat {
        /// The file's format version.
        version: u32,
        /// Its flags.
        flags: u32,
        /// Its payload kind.
        kind: u32,
    },
}
