//! A recognised cache file, and what every format's reader shares.

use core::fmt;

use super::origin::Host;
use super::{Damage, DeviceMismatch, Format, Origin};
use crate::container::Label;
use crate::header::{CacheHeader, HeaderOne};
use crate::identity::DeviceIdentity;

/// A cache file that has passed every check that its format allows.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub(super) format: Format,
    pub(super) blob: &'a [u8],
    pub(super) header: CacheHeader,
    pub(super) host: Option<Host>,
    pub(super) label: Option<Label>,
}

impl<'a> Source<'a> {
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
        let file = match (self.header, self.label) {
            (CacheHeader::DataGraph(_), _) => return Err(DeviceMismatch::DataGraph),
            (CacheHeader::One(_), Some(label)) => Origin::whole(label.identity),
            (CacheHeader::One(header), None) => Origin::new(header, self.host),
        };
        let device = *device;
        let mismatch = DeviceMismatch::OtherDevice { file, device };
        file.matches(&device).then_some(()).ok_or(mismatch)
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

/// The `blob_len` bytes that follow a header of `header_len`.
pub(super) fn blob_at(file: &[u8], header_len: usize, blob_len: u64) -> Result<&[u8], Damage> {
    let end = blob_len.saturating_add(header_len as u64);
    usize::try_from(end)
        .ok()
        .and_then(|end| file.get(header_len..end))
        .ok_or(Damage::truncated(file, end))
}

/// wgpu, Godot and Qt each store `sizeof(void *)`. `field` is that field's name, for the error.
pub(super) fn host(
    driver_version: u32,
    field: &'static str,
    pointer_size: u32,
) -> Result<Host, Damage> {
    match pointer_size {
        4 | 8 => Ok(Host {
            driver_version,
            pointer_width: pointer_size as u16 * 8,
        }),
        _ => Err(Damage::field(field, pointer_size, "4 or 8")),
    }
}
