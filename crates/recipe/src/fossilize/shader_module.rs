//! Decodes a shader module's SPIR-V.

use serde_json::Value as Json;

use super::error::{EntryError, damaged};
use super::json::base64;
use crate::error::ensure;
use crate::wire::MAX_MODULE;

/// `tail` holds the bytes that follow the entry's JSON.
pub fn spirv(module: &Json, tail: &[u8]) -> Result<Vec<u8>, EntryError> {
    let number = |key| module[key].as_u64().and_then(|it| usize::try_from(it).ok());
    let size = number("codeSize").ok_or_else(|| damaged("it has no size"))?;
    ensure!(
        size <= MAX_MODULE,
        "it has {size} bytes, and a shader may have {MAX_MODULE}"
    );
    let code = match (number("varintOffset"), number("varintSize")) {
        (Some(offset), Some(len)) => tail
            .get(offset..)
            .and_then(|rest| decode_varints(rest.get(..len)?, size)),
        _ => base64(&module["code"]),
    };
    let code = code.filter(|code| code.len() == size && code.starts_with(&crate::spirv::MAGIC));
    code.ok_or_else(|| damaged(format!("its code is not {size} bytes of SPIR-V")))
}

/// Decodes words that are stored as varints: seven bits a byte, lowest first, with the top bit set if more follow.
fn decode_varints(groups: &[u8], size: usize) -> Option<Vec<u8>> {
    let mut code = Vec::new();
    for word in groups.split_inclusive(|group| *group < 0x80) {
        if word.len() > 5 || *word.last()? >= 0x80 || code.len() >= size {
            return None;
        }
        let word = (word.iter().rev()).fold(0, |word, group| word << 7 | u64::from(group & 0x7f));
        code.extend(u32::try_from(word).ok()?.to_le_bytes());
    }
    Some(code)
}
