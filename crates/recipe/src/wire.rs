//! The primitives of the byte format: varints (LEB128) and length-prefixed strings.

use crate::error::{DecodeError, ensure};
use crate::id::Id;

/// The size limit of a recipe other than a shader module.
pub const MAX_RECIPE: usize = 2 << 20;
/// The size limit of a shader module.
pub const MAX_MODULE: usize = 64 << 20;

/// The first byte of a handle. A recipe's hash follows all but `NULL`.
pub mod handle_tag {
    pub const NULL: u8 = 0;
    pub const OBJECT: u8 = 1;
    /// A stage's SPIR-V was in its chain. Mesa 26 gives that another key than the same code in a module.
    pub const INLINE_CODE: u8 = 2;
}

pub fn put_varint(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub fn put_string(out: &mut Vec<u8>, text: &[u8]) {
    put_varint(out, text.len() as u64);
    out.extend_from_slice(text);
}

/// The bytes that are still to be read.
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    pub fn take(&mut self, len: u64) -> Result<&'a [u8], DecodeError> {
        ensure!(len <= self.0.len() as u64, "it is cut short");
        let taken;
        (taken, self.0) = self.0.split_at(len as usize);
        Ok(taken)
    }

    /// Reads a varint of at most `max`. Padded forms are rejected, so that equal values give equal hashes.
    pub fn varint(&mut self, max: u64) -> Result<u64, DecodeError> {
        let mut number = 0_u128;
        for shift in (0..70).step_by(7) {
            let byte = self.take(1)?[0];
            ensure!(byte != 0 || shift == 0, "a number is padded");
            number |= u128::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                ensure!(
                    number <= max.into(),
                    "{number} is where at most {max} can be"
                );
                return Ok(number as u64);
            }
        }
        Err(DecodeError("a number has no end".to_owned()))
    }

    pub fn flag(&mut self) -> Result<bool, DecodeError> {
        Ok(self.varint(1)? == 1)
    }

    pub fn string(&mut self) -> Result<&'a [u8], DecodeError> {
        let len = self.varint(u32::MAX.into())?;
        let text = self.take(len)?;
        ensure!(!text.contains(&0), "a name holds a NUL");
        Ok(text)
    }

    pub fn id(&mut self) -> Result<Id, DecodeError> {
        let mut id = [0; 32];
        id.copy_from_slice(self.take(32)?);
        Ok(Id(id))
    }

    pub fn end(self) -> Result<(), DecodeError> {
        ensure!(self.0.is_empty(), "{} bytes follow its end", self.0.len());
        Ok(())
    }
}
