//! Godot 4's file: the C++ structure `PipelineCacheHeader` as it lies in memory, then the blob.

use super::murmur3::murmur3;
use super::source::{blob_at, host};
use super::{Damage, Format, Source};
use crate::header::HeaderOne;
use crate::reader::Reader;

/// 868 + `VK_PIPELINE_CACHE_HEADER_VERSION_ONE`
pub(super) const MAGIC: [u8; 4] = 869u32.to_le_bytes();
/// The fields take 45 bytes. Padding, whose value means nothing, makes 48 on 32 and 64 bits alike.
const HEADER_LEN: usize = 48;
/// `HASH_MURMUR3_SEED`
const SEED: u32 = 0x07f0_7c65;

struct Fields {
    data_size: u32,
    /// A 32-bit hash, widened.
    data_hash: u64,
    vendor_id: u32,
    device_id: u32,
    driver_version: u32,
    uuid: [u8; 16],
    driver_abi: u8,
}

impl Fields {
    fn read(file: &[u8]) -> Option<Self> {
        let mut bytes = Reader::new(file.get(MAGIC.len()..HEADER_LEN)?);
        Some(Self {
            data_size: bytes.u32_le()?,
            data_hash: bytes.u64_le()?,
            vendor_id: bytes.u32_le()?,
            device_id: bytes.u32_le()?,
            driver_version: bytes.u32_le()?,
            uuid: bytes.array()?,
            driver_abi: bytes.array().map(u8::from_le_bytes)?,
        })
    }
}

pub(super) fn read(file: &[u8]) -> Result<Source<'_>, Damage> {
    let fields = Fields::read(file).ok_or(Damage::truncated(file, HEADER_LEN as u64))?;
    let host = host(
        fields.driver_version,
        "driver_abi",
        fields.driver_abi.into(),
    )?;
    // Bytes may follow: Godot stores its whole buffer, though the driver may have filled less.
    let blob = blob_at(file, HEADER_LEN, fields.data_size.into())?;
    let (stored, computed) = (fields.data_hash, murmur3(blob, SEED).into());
    if stored != computed {
        return Err(Damage::WrongChecksum { stored, computed });
    }
    let claimed = HeaderOne {
        vendor_id: fields.vendor_id,
        device_id: fields.device_id,
        uuid: fields.uuid,
    };
    Source::wrapped(Format::Godot, claimed, host, blob)
}
