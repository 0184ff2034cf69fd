//! A Vulkan blob with nothing around it.

use core::ops::Range;

use super::{Damage, Format, Source};
use crate::header::{CacheHeader, DataGraphHeader, HeaderOne};
use crate::reader::Reader;

/// The range in which Vulkan's registry numbers the values that extensions add to an enumeration.
const EXTENSION_VALUES: Range<u32> = 1_000_000_000..1_010_000_000;
/// Far more than any header that is defined: Vulkan SC's, the largest, has 56 bytes.
const MAX_HEADER_SIZE: u32 = 1024;

/// A blob has no magic, and many formats start with a small size or a version of 1. So one of
/// `headerSize` and `headerVersion` must be right, and the other nearly so. A damaged blob, or one
/// with a future version, is then still reported as a blob.
pub(super) fn recognises(file: &[u8]) -> bool {
    let mut fields = Reader::new(file);
    let Some(size) = fields.u32_le() else {
        return false;
    };
    let is_known_size = matches!(size as usize, HeaderOne::SIZE | DataGraphHeader::SIZE);
    match fields.u32_le() {
        None => is_known_size,
        Some(1) => at_most_one_byte_differs(size, HeaderOne::SIZE as u32),
        Some(version) if EXTENSION_VALUES.contains(&version) => size <= MAX_HEADER_SIZE,
        Some(version) => is_known_size && at_most_one_byte_differs(version, 1),
    }
}

fn at_most_one_byte_differs(a: u32, b: u32) -> bool {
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
