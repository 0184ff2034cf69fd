//! The pieces of every format here: numbers in groups of seven bits, and runs of bytes.

use crate::error::{Damage, ensure};
use crate::id::Id;

/// The largest recipe that is not a shader module.
pub const MAX_RECIPE: usize = 2 << 20;
/// The largest shader module.
pub const MAX_MODULE: usize = 64 << 20;

pub fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub fn put_text(out: &mut Vec<u8>, text: &[u8]) {
    put_number(out, text.len() as u64);
    out.extend_from_slice(text);
}

/// The bytes that are still to be read.
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    pub fn take(&mut self, len: u64) -> Result<&'a [u8], Damage> {
        ensure!(len <= self.0.len() as u64, "it is cut short");
        let taken;
        (taken, self.0) = self.0.split_at(len as usize);
        Ok(taken)
    }

    /// Each number has one spelling, so that equal values have equal names.
    pub fn number(&mut self, max: u64) -> Result<u64, Damage> {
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
        Err(Damage("a number has no end".to_owned()))
    }

    pub fn flag(&mut self) -> Result<bool, Damage> {
        Ok(self.number(1)? == 1)
    }

    pub fn text(&mut self) -> Result<&'a [u8], Damage> {
        let len = self.number(u32::MAX.into())?;
        let text = self.take(len)?;
        ensure!(!text.contains(&0), "a name holds a NUL");
        Ok(text)
    }

    pub fn id(&mut self) -> Result<Id, Damage> {
        let mut id = [0; 32];
        id.copy_from_slice(self.take(32)?);
        Ok(Id(id))
    }

    pub fn end(self) -> Result<(), Damage> {
        ensure!(self.0.is_empty(), "{} bytes follow its end", self.0.len());
        Ok(())
    }
}
