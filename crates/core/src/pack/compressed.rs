//! A pack cut into blocks that are each compressed alone, so that any range of it can be read.
//!
//! ```text
//! header | blocks: a Zstandard frame each | block table: a row for each block
//! ```
//!
//! The header is that of a pack of version 2, which a release that knows only version 1 leaves alone.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use ruzstd::decoding::FrameDecoder;

use super::error::{PackError, check_limit};
use super::limits::{CHECKSUM_LEN, HEADER_LEN};
use crate::container::PayloadKind;
use crate::reader::{Reader, pack};

/// The most bytes of a pack in one block.
pub const MAX_BLOCK_LEN: usize = 128 << 10;
/// The most bytes that one read may unpack. It is twice the largest recipe.
pub const MAX_READ_LEN: u64 = 128 << 20;
/// A frame of incompressible bytes is a little longer than they are.
const MAX_FRAME_LEN: usize = MAX_BLOCK_LEN + 1024;
const MAX_BLOCKS: u64 = 1 << 20;
const ROW_LEN: usize = 24;

/// The magic, version 2, no flags, and the only kind that is compressed.
fn signature() -> [u8; 20] {
    let kind = (PayloadKind::Recipes as u32).to_le_bytes();
    pack(&[b"PIPEPACK", &2u32.to_le_bytes(), &[0; 4], &kind])
}

fn frame_checksum(frame: &[u8]) -> [u8; 16] {
    pack(&[&blake3::hash(frame).as_bytes()[..16]])
}

/// Whether a file that starts with these bytes claims to be a compressed pack.
pub fn is_compressed(start_of_file: &[u8]) -> bool {
    start_of_file.starts_with(&signature())
}

/// A compressed pack's verified header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    table: Range<u64>,
    table_checksum: [u8; CHECKSUM_LEN],
}

impl Header {
    /// Reads the header from the start of a file of `file_len` bytes.
    ///
    /// # Errors
    ///
    /// If it is not a compressed pack, is damaged, or is not as long as it says.
    pub fn decode(start_of_file: &[u8], file_len: u64) -> Result<Self, PackError> {
        if !is_compressed(start_of_file) {
            return Err(PackError::NotAPack);
        }
        let short = |expected| PackError::Truncated {
            expected,
            found: file_len,
        };
        let header = start_of_file.get(..HEADER_LEN);
        let (fields, checksum) = header
            .ok_or(short(HEADER_LEN as u64))?
            .split_at(HEADER_LEN - CHECKSUM_LEN);
        if blake3::hash(fields) != *checksum {
            return Err(PackError::WrongChecksum("its header"));
        }
        let mut fields = Reader::new(&fields[signature().len()..]);
        let (Some(blocks), Some(table_at), Some(_reserved), Some(table_checksum)) = (
            fields.u32_le(),
            fields.u64_le(),
            fields.take(96),
            fields.array(),
        ) else {
            return Err(short(HEADER_LEN as u64));
        };
        check_limit("the number of its blocks", blocks.into(), MAX_BLOCKS)?;
        match table_at.saturating_add(u64::from(blocks) * ROW_LEN as u64) {
            expected if file_len < expected => Err(short(expected)),
            expected if file_len > expected => Err(PackError::TrailingBytes {
                expected,
                found: file_len,
            }),
            end => Ok(Self {
                table: table_at..end,
                table_checksum,
            }),
        }
    }

    /// Where the block table is in the file.
    pub fn table(&self) -> Range<u64> {
        self.table.clone()
    }
}

/// One row of the block table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    /// Which bytes of the pack the block holds.
    pub unpacked: Range<u64>,
    /// Where its frame is in the file.
    pub frame: Range<u64>,
    checksum: [u8; 16],
}

impl Block {
    /// Checks the bytes that were read from [`Block::frame`], and decompresses them.
    ///
    /// # Errors
    ///
    /// If they are damaged, or do not decompress to the block's size.
    pub fn unpack(&self, frame: &[u8]) -> Result<Vec<u8>, PackError> {
        if frame_checksum(frame) != self.checksum {
            return Err(PackError::WrongChecksum("a compressed block"));
        }
        let mut bytes = vec![0; (self.unpacked.end - self.unpacked.start) as usize];
        let mut decoder = FrameDecoder::new();
        decoder.set_max_window_size(MAX_BLOCK_LEN as u64);
        match decoder.decode_all(frame, &mut bytes) {
            Ok(len) if len == bytes.len() => Ok(bytes),
            _ => Err(PackError::Malformed(
                "a block does not decompress to its size",
            )),
        }
    }
}

/// A verified block table. The blocks follow each other, both in the file and in the pack.
#[derive(Clone, Debug)]
pub struct BlockTable(Vec<Block>);

impl BlockTable {
    /// Checks the bytes that were read from [`Header::table`].
    ///
    /// # Errors
    ///
    /// If they are damaged, a block is too large, or the frames do not fill the file.
    pub fn decode(header: &Header, bytes: &[u8]) -> Result<Self, PackError> {
        if blake3::hash(bytes) != header.table_checksum {
            return Err(PackError::WrongChecksum("its block table"));
        }
        let (mut rows, mut blocks) = (Reader::new(bytes), Vec::new());
        let (mut unpacked, mut frame) = (0..0, 0..HEADER_LEN as u64);
        while let (Some(len), Some(frame_len), Some(checksum)) =
            (rows.u32_le(), rows.u32_le(), rows.array())
        {
            check_limit("a block's size", len.into(), MAX_BLOCK_LEN as u64)?;
            check_limit("a frame's size", frame_len.into(), MAX_FRAME_LEN as u64)?;
            unpacked = unpacked.end..unpacked.end + u64::from(len);
            frame = frame.end..frame.end + u64::from(frame_len);
            blocks.push(Block {
                unpacked: unpacked.clone(),
                frame: frame.clone(),
                checksum,
            });
        }
        if frame.end != header.table.start {
            return Err(PackError::Malformed("its blocks do not end at its table"));
        }
        Ok(Self(blocks))
    }

    /// The size of the pack inside.
    pub fn unpacked_len(&self) -> u64 {
        self.0.last().map_or(0, |block| block.unpacked.end)
    }

    /// The blocks that hold a range of the pack, each with the part of it that is in the range.
    ///
    /// # Errors
    ///
    /// If the range is too long, or ends after the pack does.
    pub fn covering(
        &self,
        range: Range<u64>,
    ) -> Result<impl Iterator<Item = (&Block, Range<usize>)>, PackError> {
        let Range { start, end } = range;
        check_limit("an entry's size", end.saturating_sub(start), MAX_READ_LEN)?;
        if start > end || end > self.unpacked_len() {
            return Err(PackError::Malformed("its blocks end before its pack does"));
        }
        let first = self.0.partition_point(|it| it.unpacked.end <= start);
        let blocks = self.0[first..].iter();
        Ok(blocks
            .take_while(move |block| block.unpacked.start < end)
            .map(move |block| {
                let Range { start: at, end: to } = block.unpacked;
                let part = (start.max(at) - at) as usize..(end.min(to) - at) as usize;
                (block, part)
            }))
    }
}

/// Collects the block table of a file whose frames the caller compresses and writes, after the header.
#[derive(Debug, Default)]
pub struct Builder {
    table: Vec<u8>,
    frames_len: u64,
}

impl Builder {
    /// Adds a frame that holds the pack's next `len` bytes, which are at most [`MAX_BLOCK_LEN`].
    pub fn add(&mut self, len: usize, frame: &[u8]) {
        self.table.extend((len as u32).to_le_bytes());
        self.table.extend((frame.len() as u32).to_le_bytes());
        self.table.extend(frame_checksum(frame));
        self.frames_len += frame.len() as u64;
    }

    /// Returns the header and the block table.
    ///
    /// # Errors
    ///
    /// [`PackError::TooLarge`]
    pub fn finish(self) -> Result<([u8; HEADER_LEN], Vec<u8>), PackError> {
        let blocks = (self.table.len() / ROW_LEN) as u64;
        check_limit("the number of its blocks", blocks, MAX_BLOCKS)?;
        let fields: [u8; HEADER_LEN - CHECKSUM_LEN] = pack(&[
            &signature(),
            &(blocks as u32).to_le_bytes(),
            &(HEADER_LEN as u64 + self.frames_len).to_le_bytes(),
            &[0; 96],
            blake3::hash(&self.table).as_bytes(),
        ]);
        let header = pack(&[&fields, blake3::hash(&fields).as_bytes()]);
        Ok((header, self.table))
    }
}
