//! A recognised cache file, and what every format's reader shares.

use core::fmt;

use super::{Damage, DeviceMismatch, Origin, SourceError, godot, pipewarm, qt, raw, wgpu};
use crate::container::{self, Label};
use crate::header::{CacheHeader, HeaderOne};
use crate::identity::DeviceIdentity;

/// Whose layout a cache file has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// pipewarm's own [`container`].
    Pipewarm,
    /// A Vulkan blob with either header, and nothing around it.
    Raw,
    /// What `wgpu::PipelineCache::get_data` returns.
    Wgpu,
    /// Godot 4's `pipelines.*.cache`.
    Godot,
    /// What Qt 6's `QRhi::pipelineCacheData` returns, and Qt Quick stores as it is.
    Qt,
}

impl Format {
    /// The word for this format in JSON, which never changes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Pipewarm => "pipewarm",
            Self::Raw => "raw",
            Self::Wgpu => "wgpu",
            Self::Godot => "godot",
            Self::Qt => "qt",
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Pipewarm => "pipewarm file",
            Self::Raw => "raw Vulkan blob",
            Self::Wgpu => "wgpu pipeline cache",
            Self::Godot => "Godot 4 pipeline cache",
            Self::Qt => "Qt 6 pipeline cache",
        })
    }
}

/// A cache file that has passed every check that its format allows.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub(super) format: Format,
    pub(super) blob: &'a [u8],
    pub(super) header: CacheHeader,
    pub(super) host: Option<Host>,
    pub(super) label: Option<Label>,
}

/// What every wrapper records and Vulkan's header does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Host {
    pub(super) driver_version: u32,
    pub(super) pointer_width: u16,
}

impl Host {
    /// wgpu, Godot and Qt each store `sizeof(void *)`, in a field that is here called `field`.
    pub(super) fn new(
        driver_version: u32,
        field: &'static str,
        pointer_size: u32,
    ) -> Result<Self, Damage> {
        match pointer_size {
            4 | 8 => Ok(Self {
                driver_version,
                pointer_width: pointer_size as u16 * 8,
            }),
            _ => Err(Damage::field(field, pointer_size, "4 or 8")),
        }
    }

    pub(super) fn of(device: &DeviceIdentity) -> Self {
        Self {
            driver_version: device.driver_version,
            pointer_width: device.pointer_width,
        }
    }
}

impl<'a> Source<'a> {
    /// Recognises a file, and checks its lengths, its checksum where it has one, and that its
    /// wrapper agrees with the Vulkan header inside.
    ///
    /// # Errors
    ///
    /// If the file is of no known format, is damaged, or holds no Vulkan data.
    pub fn read(file: &'a [u8]) -> Result<Self, SourceError> {
        if file.is_empty() {
            Err(SourceError::Empty)
        } else if starts_like(file, &container::MAGIC) {
            pipewarm::read(file)
        } else if starts_like(file, &wgpu::MAGIC) {
            wgpu::read(file).map_err(|damage| damage.of(Format::Wgpu))
        } else if file.starts_with(&godot::MAGIC) {
            godot::read(file).map_err(|damage| damage.of(Format::Godot))
        } else if let Some(back_end) = qt::back_end(file) {
            match back_end {
                qt::VULKAN => qt::read(file).map_err(|damage| damage.of(Format::Qt)),
                back_end => Err(SourceError::QtBackEnd { back_end }),
            }
        } else if raw::recognises(file) {
            raw::read(file).map_err(|damage| damage.of(Format::Raw))
        } else {
            Err(SourceError::UnknownFormat)
        }
    }

    /// A blob inside a wrapper which says that its Vulkan header is `claimed`.
    pub(super) fn wrapped(
        format: Format,
        claimed: HeaderOne,
        host: Host,
        blob: &'a [u8],
    ) -> Result<Self, Damage> {
        let found = HeaderOne::decode(blob).map_err(Damage::Header)?;
        if found != claimed {
            return Err(Damage::Disagreement {
                outer: Origin::new(claimed, Some(host)),
                inner: Origin::new(found, None),
            });
        }
        Ok(Self {
            format,
            blob,
            header: CacheHeader::One(found),
            host: Some(host),
            label: None,
        })
    }

    /// Whose layout the file has.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Whether a checksum covered the blob. If not, nothing past its header has been checked.
    pub fn is_verified(&self) -> bool {
        matches!(self.format, Format::Pipewarm | Format::Godot)
    }

    /// The raw Vulkan data, its header included.
    pub fn blob(&self) -> &'a [u8] {
        self.blob
    }

    /// The header at the start of [`Source::blob`].
    pub fn header(&self) -> CacheHeader {
        self.header
    }

    /// The `driverVersion` of the driver that wrote the blob, if the file records it.
    pub fn driver_version(&self) -> Option<u32> {
        self.host.map(|host| host.driver_version)
    }

    /// The pointer width in bits of the process that wrote the blob, if the file records it.
    pub fn pointer_width(&self) -> Option<u16> {
        self.host.map(|host| host.pointer_width)
    }

    /// The label, if this is a pipewarm file.
    pub fn label(&self) -> Option<&Label> {
        self.label.as_ref()
    }

    /// Compares `device` with everything that the file records about its own.
    ///
    /// # Errors
    ///
    /// If they differ, or the file is a data-graph model.
    pub fn check_device(&self, device: &DeviceIdentity) -> Result<(), DeviceMismatch> {
        match (self.header, self.label) {
            (CacheHeader::DataGraph(_), _) => Err(DeviceMismatch::DataGraph),
            (CacheHeader::One(_), Some(label)) => Origin::whole(label.identity).check(device),
            (CacheHeader::One(header), None) => Origin::new(header, self.host).check(device),
        }
    }
}

impl fmt::Debug for Source<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source")
            .field("format", &self.format)
            .field("header", &self.header)
            .field("blob_len", &self.blob.len())
            .finish_non_exhaustive()
    }
}

/// A file cut off inside its magic is still recognised, given enough of it to rule out chance.
fn starts_like(file: &[u8], magic: &[u8; 8]) -> bool {
    file.len() >= 4 && file.iter().zip(magic).all(|(found, magic)| found == magic)
}

/// The `blob_len` bytes that follow a header of `header_len`.
pub(super) fn blob_at(file: &[u8], header_len: usize, blob_len: u64) -> Result<&[u8], Damage> {
    let end = blob_len.saturating_add(header_len as u64);
    usize::try_from(end)
        .ok()
        .and_then(|end| file.get(header_len..end))
        .ok_or(Damage::truncated(file, end))
}
