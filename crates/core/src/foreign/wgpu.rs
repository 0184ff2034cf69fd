//! The big-endian header that wgpu puts before a Vulkan blob.
//!
//! ```
//! use pipewarm_core::internal::wgpu;
//! use pipewarm_core::identity::DeviceIdentity;
//!
//! let device = DeviceIdentity::new(0x1002, 0x73bf, 1, [7; 16]);
//! let blob = device.header().encode();
//! let data = [&wgpu::header(&device, blob.len() as u64)[..], &blob].concat();
//! assert_eq!(wgpu::unwrap(&data, &device), Ok(&blob[..]));
//! ```

use super::source::{blob_at, host};
use super::{Damage, Format, Source, SourceError};
use crate::header::HeaderOne;
use crate::identity::DeviceIdentity;
use crate::reader::{Reader, pack};

/// The header's size in bytes.
pub const HEADER_LEN: usize = 64;

pub(super) const MAGIC: [u8; 8] = *b"WGPUPLCH";
const VERSION: u32 = 1;
/// `wgpu::Backend::Vulkan`, the one back end that has a pipeline cache.
const VULKAN: u8 = 1;
/// What wgpu writes in the space that it keeps for a hash.
const NO_HASH: u64 = 0xfedc_ba98_7654_3210;

/// The header that wgpu, on `device`, writes and expects before a blob of `blob_len` bytes.
pub fn header(device: &DeviceIdentity, blob_len: u64) -> [u8; HEADER_LEN] {
    pack(&[
        &MAGIC,
        &VERSION.to_be_bytes(),
        &u32::from(device.pointer_width / 8).to_be_bytes(),
        &[VULKAN],
        &adapter_key(device.vendor_id, device.device_id).to_be_bytes()[1..],
        &validation_key(device.driver_version).to_be_bytes(),
        &blob_len.to_be_bytes(),
        &NO_HASH.to_be_bytes(),
    ])
}

/// The Vulkan blob in `data`, if wgpu on `device` would accept it and the blob's own header is
/// that device's too.
///
/// # Errors
///
/// [`SourceError::Damaged`], or [`SourceError::Device`] with both identities.
pub fn unwrap<'a>(data: &'a [u8], device: &DeviceIdentity) -> Result<&'a [u8], SourceError> {
    let source = read(data).map_err(|damage| damage.of(Format::Wgpu))?;
    source.check_device(device)?;
    Ok(source.blob())
}

/// 15 bytes: three of 0xff, the vendor, the device, and four of 0xff.
fn adapter_key(vendor_id: u32, device_id: u32) -> u128 {
    0xff_ffff << 96 | u128::from(vendor_id) << 64 | u128::from(device_id) << 32 | 0xffff_ffff
}

/// 16 bytes: the driver version, then zeros.
fn validation_key(driver_version: u32) -> u128 {
    u128::from(driver_version) << 96
}

struct Fields {
    magic: [u8; 8],
    header_version: u32,
    cache_abi: u32,
    backend: u8,
    adapter_key: u128,
    validation_key: u128,
    data_size: u64,
    hash_space: u64,
}

impl Fields {
    fn read(data: &[u8]) -> Option<Self> {
        let mut bytes = Reader::new(data);
        Some(Self {
            magic: bytes.array()?,
            header_version: bytes.array().map(u32::from_be_bytes)?,
            cache_abi: bytes.array().map(u32::from_be_bytes)?,
            backend: bytes.array().map(u8::from_be_bytes)?,
            adapter_key: u128::from_be_bytes(pack(&[&[0], bytes.take(15)?])),
            validation_key: bytes.array().map(u128::from_be_bytes)?,
            data_size: bytes.array().map(u64::from_be_bytes)?,
            hash_space: bytes.array().map(u64::from_be_bytes)?,
        })
    }

    fn vendor_id(&self) -> u32 {
        (self.adapter_key >> 64) as u32
    }

    fn device_id(&self) -> u32 {
        (self.adapter_key >> 32) as u32
    }

    fn driver_version(&self) -> u32 {
        (self.validation_key >> 96) as u32
    }

    /// Checks every byte that is the same on all devices.
    fn check_constants(&self) -> Result<(), Damage> {
        Err(if self.magic != MAGIC {
            Damage::field("magic", u64::from_be_bytes(self.magic), "WGPUPLCH")
        } else if self.header_version != VERSION {
            Damage::field("header_version", self.header_version, "1")
        } else if self.backend != VULKAN {
            Damage::field("backend", self.backend, "1, Vulkan")
        } else if self.adapter_key != adapter_key(self.vendor_id(), self.device_id()) {
            let expected = "a vendor and a device between bytes of 0xff";
            Damage::field("adapter_key", self.adapter_key, expected)
        } else if self.validation_key != validation_key(self.driver_version()) {
            let expected = "a driver version and 12 zero bytes";
            Damage::field("validation_key", self.validation_key, expected)
        } else if self.hash_space != NO_HASH {
            Damage::field("hash_space", self.hash_space, "0xfedcba9876543210")
        } else {
            return Ok(());
        })
    }
}

pub(super) fn read(data: &[u8]) -> Result<Source<'_>, Damage> {
    let fields = Fields::read(data).ok_or(Damage::truncated(data, HEADER_LEN as u64))?;
    fields.check_constants()?;
    let host = host(fields.driver_version(), "cache_abi", fields.cache_abi)?;
    let blob = blob_at(data, HEADER_LEN, fields.data_size)?;
    let (expected, found) = ((HEADER_LEN + blob.len()) as u64, data.len() as u64);
    if found > expected {
        return Err(Damage::TrailingBytes { expected, found });
    }
    let claimed = HeaderOne {
        vendor_id: fields.vendor_id(),
        device_id: fields.device_id(),
        // wgpu records no UUID of its own.
        ..HeaderOne::decode(blob).map_err(Damage::Header)?
    };
    Source::wrapped(Format::Wgpu, claimed, host, blob)
}
