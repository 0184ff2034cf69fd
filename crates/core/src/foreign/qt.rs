//! Qt 6's data: `QVkPipelineCacheDataHeader`, the pipeline cache UUID, then the blob.

use super::source::{blob_at, host};
use super::{Damage, Format, Source};
use crate::header::HeaderOne;
use crate::reader::Reader;

pub(super) const VULKAN: &str = "Vulkan";
/// `QRhi::Implementation`, in order.
const BACK_ENDS: [&str; 6] = [
    "Null",
    VULKAN,
    "OpenGL",
    "Direct3D 11",
    "Metal",
    "Direct3D 12",
];
/// Eight `u32`, and the UUID.
const HEADER_LEN: usize = 48;

/// The back end that wrote a file, if Qt 6 did.
///
/// Every back end starts with `rhiId`, which is Qt's version and the back end, then `arch`. Two
/// bytes of `rhiId` can match by chance, so `arch` must be right too, or else Vulkan's `uuidSize`.
pub(super) fn back_end(file: &[u8]) -> Option<&'static str> {
    let mut bytes = Reader::new(file);
    let [_patch, _minor, 6, number] = bytes.array()? else {
        return None;
    };
    let back_end = *BACK_ENDS.get(usize::from(number))?;
    let is_qt = match bytes.u32_le() {
        Some(4 | 8) => true,
        None => back_end == VULKAN,
        Some(_) => Fields::read(file).is_some_and(|it| back_end == VULKAN && it.uuid_size == 16),
    };
    is_qt.then_some(back_end)
}

struct Fields {
    arch: u32,
    driver_version: u32,
    vendor_id: u32,
    device_id: u32,
    data_size: u32,
    uuid_size: u32,
    uuid: [u8; 16],
}

impl Fields {
    fn read(file: &[u8]) -> Option<Self> {
        let mut bytes = Reader::new(file);
        Some(Self {
            arch: bytes.u32_le().and_then(|_rhi_id| bytes.u32_le())?,
            driver_version: bytes.u32_le()?,
            vendor_id: bytes.u32_le()?,
            device_id: bytes.u32_le()?,
            data_size: bytes.u32_le()?,
            uuid_size: bytes.u32_le()?,
            uuid: bytes.u32_le().and_then(|_reserved| bytes.array())?,
        })
    }
}

pub(super) fn read(file: &[u8]) -> Result<Source<'_>, Damage> {
    let fields = Fields::read(file).ok_or(Damage::truncated(file, HEADER_LEN as u64))?;
    let host = host(fields.driver_version, "arch", fields.arch)?;
    if fields.uuid_size != 16 {
        return Err(Damage::field("uuidSize", fields.uuid_size, "0x10"));
    }
    // Bytes may follow: Qt stores its whole buffer, though the driver may have filled less.
    let blob = blob_at(file, HEADER_LEN, fields.data_size.into())?;
    let claimed = HeaderOne {
        vendor_id: fields.vendor_id,
        device_id: fields.device_id,
        uuid: fields.uuid,
    };
    Source::wrapped(Format::Qt, claimed, host, blob)
}
