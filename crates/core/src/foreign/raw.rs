//! A Vulkan blob with nothing around it.

use core::ops::Range;

use super::{Damage, Format, Source};
use crate::header::{CacheHeader, DataGraphHeader, HeaderOne};
use crate::reader::Reader;

/// Where the registry numbers the values that extensions add to an enumeration.
const EXTENSION_VALUES: Range<u32> = 1_000_000_000..1_010_000_000;

/// A blob has no magic. Either `headerSize` or `headerVersion` will do for one, so that damage to
/// the other is reported as such, and so is a version that is yet to be defined.
pub(super) fn recognises(file: &[u8]) -> bool {
    let mut fields = Reader::new(file);
    let size = fields.u32_le().map(|size| size as usize);
    let version = fields.u32_le();
    matches!(size, Some(HeaderOne::SIZE | DataGraphHeader::SIZE))
        || version.is_some_and(|version| version == 1 || EXTENSION_VALUES.contains(&version))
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
