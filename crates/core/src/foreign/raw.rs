//! A Vulkan blob with nothing around it.

use core::ops::Range;

use super::{Damage, Format, Source};
use crate::header::{CacheHeader, DataGraphHeader, HeaderOne};
use crate::reader::Reader;

/// Where the registry numbers the values that extensions add to an enumeration.
const EXTENSION_VALUES: Range<u32> = 1_000_000_000..1_010_000_000;
/// Far more than any header that is defined: Vulkan SC's, the largest, has 56 bytes.
const LARGEST_HEADER: u32 = 1024;

/// A blob has no magic, and many formats start with a small size or have a version of 1. So one of
/// `headerSize` and `headerVersion` must be right and the other nearly so: that still reports damage
/// as such, and a version that is yet to be defined.
pub(super) fn recognises(file: &[u8]) -> bool {
    let mut fields = Reader::new(file);
    let Some(size) = fields.u32_le() else {
        return false;
    };
    let is_known_size = matches!(size as usize, HeaderOne::SIZE | DataGraphHeader::SIZE);
    match fields.u32_le() {
        None => is_known_size,
        Some(1) => differs_in_one_byte(size, HeaderOne::SIZE as u32),
        Some(version) if EXTENSION_VALUES.contains(&version) => size <= LARGEST_HEADER,
        Some(version) => is_known_size && differs_in_one_byte(version, 1),
    }
}

/// At most one, that is.
fn differs_in_one_byte(a: u32, b: u32) -> bool {
    let bytes = (a ^ b).to_le_bytes();
    bytes.iter().filter(|&&byte| byte != 0).count() <= 1
}

pub(super) fn read(file: &[u8]) -> Result<Source<'_>, Damage> {
    Ok(Source {
        format: Format::Raw,
        blob: file,
        header: CacheHeader::decode(file).map_err(Damage::Header)?,
        host: None,
        label: None,
    })
}
