//! The two headers that Vulkan puts before cache data. Both are packed and little-endian.

use core::fmt;

use crate::display::{Uuid, Vendor};
use crate::reader::{Reader, pack};

/// `VK_PIPELINE_CACHE_HEADER_VERSION_ONE`
const VERSION_ONE: u32 = 1;
/// `VK_PIPELINE_CACHE_HEADER_VERSION_DATA_GRAPH_QCOM`
const VERSION_DATA_GRAPH: u32 = 1_000_629_000;

/// The header at the start of a Vulkan pipeline cache's data.
///
/// ```
/// use pipewarm_core::header::{CacheHeader, HeaderOne};
///
/// let header = HeaderOne { vendor_id: 0x1002, device_id: 0x73bf, uuid: [7; 16] };
/// assert_eq!(CacheHeader::decode(&header.encode()), Ok(CacheHeader::One(header)));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CacheHeader {
    /// Pipelines compiled by a driver.
    One(HeaderOne),
    /// A model built by an offline compiler.
    DataGraph(DataGraphHeader),
}

impl CacheHeader {
    /// Reads whichever header `data` starts with.
    ///
    /// # Errors
    ///
    /// The rule that the header breaks, or [`HeaderError::UnknownVersion`].
    pub fn decode(data: &[u8]) -> Result<Self, HeaderError> {
        let mut prefix = Reader::new(data);
        match prefix.u32_le().and_then(|_size| prefix.u32_le()) {
            Some(VERSION_DATA_GRAPH) => DataGraphHeader::decode(data).map(Self::DataGraph),
            Some(VERSION_ONE) | None => HeaderOne::decode(data).map(Self::One),
            Some(found) => Err(HeaderError::UnknownVersion { found }),
        }
    }
}

/// `VkPipelineCacheHeaderVersionOne`, without its two constant fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HeaderOne {
    /// `vendorID`
    pub vendor_id: u32,
    /// `deviceID`
    pub device_id: u32,
    /// `pipelineCacheUUID`
    pub uuid: [u8; 16],
}

impl HeaderOne {
    /// The header's size in bytes.
    pub const SIZE: usize = 32;

    const LAYOUT: Layout = Layout {
        size: Self::SIZE as u32,
        version: VERSION_ONE,
        size_vuid: "VUID-VkPipelineCacheHeaderVersionOne-headerSize-04967",
        version_vuid: "VUID-VkPipelineCacheHeaderVersionOne-headerVersion-04968",
        fits_vuid: "VUID-VkPipelineCacheHeaderVersionOne-headerSize-08990",
    };

    /// Reads the start of `data`, which must be this kind of header.
    ///
    /// # Errors
    ///
    /// The rule that the header breaks.
    pub fn decode(data: &[u8]) -> Result<Self, HeaderError> {
        Self::LAYOUT.decode(data, |fields| {
            Some(Self {
                vendor_id: fields.u32_le()?,
                device_id: fields.u32_le()?,
                uuid: fields.array()?,
            })
        })
    }

    /// The header as Vulkan lays it out.
    pub fn encode(&self) -> [u8; Self::SIZE] {
        pack(&[
            &Self::LAYOUT.prefix(),
            &self.vendor_id.to_le_bytes(),
            &self.device_id.to_le_bytes(),
            &self.uuid,
        ])
    }
}

impl fmt::Display for HeaderOne {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (vendor, uuid) = (Vendor(self.vendor_id), Uuid(&self.uuid));
        write!(
            f,
            "{vendor} device {:#06x}, cache UUID {uuid}",
            self.device_id
        )
    }
}

/// `VkPipelineCacheHeaderVersionDataGraphQCOM`, without its two constant fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DataGraphHeader {
    /// `cacheType`
    pub cache_type: CacheType,
    /// `cacheVersion`
    pub cache_version: u32,
    /// `toolchainVersion`
    pub toolchain_version: ToolchainVersion,
}

impl DataGraphHeader {
    /// The header's size in bytes.
    pub const SIZE: usize = 28;

    const LAYOUT: Layout = Layout {
        size: Self::SIZE as u32,
        version: VERSION_DATA_GRAPH,
        size_vuid: "VUID-VkPipelineCacheHeaderVersionDataGraphQCOM-headerSize-11836",
        version_vuid: "VUID-VkPipelineCacheHeaderVersionDataGraphQCOM-headerVersion-11837",
        fits_vuid: "VUID-VkPipelineCacheHeaderVersionDataGraphQCOM-headerSize-11838",
    };

    /// Reads the start of `data`, which must be this kind of header.
    ///
    /// # Errors
    ///
    /// The rule that the header breaks.
    pub fn decode(data: &[u8]) -> Result<Self, HeaderError> {
        let (cache_type, cache_version, toolchain) = Self::LAYOUT.decode(data, |fields| {
            Some((fields.u32_le()?, fields.u32_le()?, fields.array()?))
        })?;
        if cache_type != CacheType::GenericBinary as u32 {
            return Err(HeaderError::CacheType { found: cache_type });
        }
        Ok(Self {
            cache_type: CacheType::GenericBinary,
            cache_version,
            toolchain_version: ToolchainVersion(toolchain),
        })
    }

    /// The header as Vulkan lays it out.
    pub fn encode(&self) -> [u8; Self::SIZE] {
        pack(&[
            &Self::LAYOUT.prefix(),
            &(self.cache_type as u32).to_le_bytes(),
            &self.cache_version.to_le_bytes(),
            &self.toolchain_version.0,
        ])
    }
}

/// `VkDataGraphModelCacheTypeQCOM`
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CacheType {
    /// `VK_DATA_GRAPH_MODEL_CACHE_TYPE_GENERIC_BINARY_QCOM`
    GenericBinary = 0,
}

/// The 12 bytes of `toolchainVersion`.
///
/// The specification types them as three integers and describes them as a NUL-terminated UTF-8
/// string, so both readings are offered and neither is required.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ToolchainVersion(pub [u8; 12]);

impl ToolchainVersion {
    /// From three integers.
    pub fn from_numbers(numbers: [u32; 3]) -> Self {
        let [a, b, c] = numbers.map(u32::to_le_bytes);
        Self(pack(&[&a, &b, &c]))
    }

    /// From a string, or `None` if it holds a NUL or leaves no room for one after it.
    pub fn from_text(text: &str) -> Option<Self> {
        let padding = [0; 12].get(text.len()..)?;
        (!padding.is_empty() && !text.contains('\0'))
            .then(|| Self(pack(&[text.as_bytes(), padding])))
    }

    /// Read as three integers.
    pub fn numbers(&self) -> [u32; 3] {
        let mut fields = Reader::new(&self.0);
        core::array::from_fn(|_| fields.u32_le().unwrap_or_default())
    }

    /// Read as a string, if the bytes are NUL-terminated UTF-8.
    pub fn text(&self) -> Option<&str> {
        core::ffi::CStr::from_bytes_until_nul(&self.0)
            .ok()?
            .to_str()
            .ok()
    }
}

impl fmt::Display for ToolchainVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c] = self.numbers();
        match self.text() {
            Some(text) => write!(f, "{a}.{b}.{c} (as text {text:?})"),
            None => write!(f, "{a}.{b}.{c} (not text)"),
        }
    }
}

/// Why some bytes do not start with a valid Vulkan cache header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HeaderError {
    /// The header does not fit in the data.
    #[error("the data has {found} bytes, and its header needs {expected} ({vuid})")]
    TooShort {
        /// The header's size.
        expected: usize,
        /// The data's size.
        found: usize,
        /// The rule broken.
        vuid: &'static str,
    },
    /// `headerSize` is not the size of this kind of header.
    #[error("headerSize is {found}, and must be {expected} ({vuid})")]
    Size {
        /// The size that the specification gives.
        expected: u32,
        /// The size in the data.
        found: u32,
        /// The rule broken.
        vuid: &'static str,
    },
    /// `headerVersion` is not that of the header asked for.
    #[error("headerVersion is {found}, and must be {expected} ({vuid})")]
    Version {
        /// The version asked for.
        expected: u32,
        /// The version in the data.
        found: u32,
        /// The rule broken.
        vuid: &'static str,
    },
    /// `headerVersion` is neither of the two that pipewarm reads.
    #[error("headerVersion {found} is unknown")]
    UnknownVersion {
        /// The version in the data.
        found: u32,
    },
    /// `cacheType` is not a `VkDataGraphModelCacheTypeQCOM`.
    #[error(
        "cacheType is {found}, and must be 0, generic binary \
         (VUID-VkPipelineCacheHeaderVersionDataGraphQCOM-cacheType-parameter)"
    )]
    CacheType {
        /// The type in the data.
        found: u32,
    },
}

/// What the two headers share: a size, a version, and three rules about them.
struct Layout {
    size: u32,
    version: u32,
    size_vuid: &'static str,
    version_vuid: &'static str,
    fits_vuid: &'static str,
}

impl Layout {
    fn prefix(&self) -> [u8; 8] {
        pack(&[&self.size.to_le_bytes(), &self.version.to_le_bytes()])
    }

    fn decode<T>(
        &self,
        data: &[u8],
        rest: impl FnOnce(&mut Reader<'_>) -> Option<T>,
    ) -> Result<T, HeaderError> {
        let too_short = HeaderError::TooShort {
            expected: self.size as usize,
            found: data.len(),
            vuid: self.fits_vuid,
        };
        let mut fields = Reader::new(data);
        let (size, version) = fields.u32_le().zip(fields.u32_le()).ok_or(too_short)?;
        if version != self.version {
            let (expected, vuid) = (self.version, self.version_vuid);
            return Err(HeaderError::Version {
                expected,
                found: version,
                vuid,
            });
        }
        if size != self.size {
            let (expected, vuid) = (self.size, self.size_vuid);
            return Err(HeaderError::Size {
                expected,
                found: size,
                vuid,
            });
        }
        rest(&mut fields).ok_or(too_short)
    }
}
