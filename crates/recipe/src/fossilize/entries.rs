//! Reads an archive's entries. The file has no index, so one scan builds it, and payloads are read on demand.

use std::collections::HashMap;
use std::io::{BufReader, Read, Seek, SeekFrom};

use miniz_oxide::inflate::decompress_to_vec_zlib_with_limit;

use super::error::{EntryError, Error, damaged};
use crate::error::ensure;
use crate::wire::MAX_MODULE;

/// The start of every archive. One byte of version follows it.
const MAGIC: &[u8; 15] = b"\x81FOSSILIZEDB\0\0\0";
const ENTRY_HEADER: usize = 56;
const RAW: u32 = 1;
const ZLIB: u32 = 2;

/// The limit on the JSON in one entry, in bytes.
pub const MAX_JSON: usize = 4 << 20;
/// The limit on a shader module's entry. A word of SPIR-V takes up to five bytes as a varint.
const MAX_MODULE_ENTRY: usize = MAX_JSON + MAX_MODULE / 4 * 5;
/// An archive may unpack to [`MAX_MODULE_ENTRY`] plus this many times its own size.
const MAX_RATIO: u64 = 64;

pub mod tag {
    pub const APPLICATION: u32 = 0;
    pub const SAMPLER: u32 = 1;
    pub const SET_LAYOUT: u32 = 2;
    pub const PIPELINE_LAYOUT: u32 = 3;
    pub const MODULE: u32 = 4;
    pub const RENDER_PASS: u32 = 5;
    pub const GRAPHICS: u32 = 6;
    pub const COMPUTE: u32 = 7;
    pub const RAY_TRACING: u32 = 9;
    pub const PIPELINES: [u32; 3] = [GRAPHICS, COMPUTE, RAY_TRACING];
}

/// An entry's tag and hash.
pub type EntryKey = (u32, u64);

/// Whether a file that starts with these bytes is an archive, of any version.
pub fn is_archive(start: &[u8]) -> bool {
    start.starts_with(&MAGIC[..12])
}

#[derive(Clone, Copy)]
struct Header {
    name: EntryKey,
    stored: u32,
    format: u32,
    /// The CRC-32 of the stored bytes, or 0 if there is none.
    checksum: u32,
    unpacked: u32,
}

impl Header {
    fn parse(bytes: &[u8; ENTRY_HEADER]) -> Option<Self> {
        let (name, numbers) = bytes.split_at(40);
        let name = str::from_utf8(name).ok().filter(|name| name.is_ascii())?;
        let numbers = numbers.as_chunks().0;
        let [stored, format, checksum, unpacked] =
            [0, 1, 2, 3].map(|at| u32::from_le_bytes(numbers[at]));
        Some(Self {
            name: (u32::try_from(hash(&name[..24])?).ok()?, hash(&name[24..])?),
            stored,
            format,
            checksum,
            unpacked,
        })
    }

    fn check(&self) -> Result<(), EntryError> {
        let limit = if self.name.0 == tag::MODULE {
            MAX_MODULE_ENTRY
        } else {
            MAX_JSON
        };
        let (size, format) = (self.stored.max(self.unpacked), self.format);
        ensure!(
            size as usize <= limit,
            "it has {size} bytes, and may have {limit}"
        );
        ensure!(
            matches!(format, RAW | ZLIB),
            "its compression, {format}, is unknown"
        );
        Ok(())
    }
}

/// Parses a hash or tag from hexadecimal digits.
pub fn hash(text: &str) -> Option<u64> {
    u64::from_str_radix(text, 16)
        .ok()
        .filter(|_| !text.starts_with('+'))
}

/// What the scan of the file found.
#[derive(Debug, Default)]
pub struct Scan {
    pub entries: u64,
    pub unchecked: u64,
    pub damage: Vec<String>,
    pub cut_short: bool,
    /// The keys of the intact entries, in file order, each once.
    pub names: Vec<EntryKey>,
}

pub struct Entries<R> {
    input: BufReader<R>,
    offsets: HashMap<EntryKey, (u64, Header)>,
    unpacked: u64,
    limit: u64,
}

impl<R: Read + Seek> Entries<R> {
    pub fn open(mut input: R) -> Result<(Self, Scan), Error> {
        let len = input.seek(SeekFrom::End(0))?;
        input.rewind()?;
        let mut start = Vec::new();
        input.by_ref().take(16).read_to_end(&mut start)?;
        match start.strip_prefix(MAGIC) {
            Some([5 | 6]) => {}
            Some([version]) => return Err(Error::Version(*version)),
            _ => return Err(Error::NotAnArchive),
        }
        let mut entries = Self {
            input: BufReader::new(input),
            offsets: HashMap::new(),
            unpacked: 0,
            limit: len
                .saturating_mul(MAX_RATIO)
                .saturating_add(MAX_MODULE_ENTRY as u64),
        };
        let scan = entries.scan(start.len() as u64, len)?;
        Ok((entries, scan))
    }

    fn scan(&mut self, mut at: u64, len: u64) -> Result<Scan, Error> {
        let (mut scan, mut bytes) = (Scan::default(), [0; ENTRY_HEADER]);
        while len.saturating_sub(at) >= ENTRY_HEADER as u64 {
            self.input.read_exact(&mut bytes)?;
            let Some(header) = Header::parse(&bytes) else {
                scan.damage
                    .push(format!("no entry starts at byte {at}, so the rest is lost"));
                return Ok(scan);
            };
            let payload = at + ENTRY_HEADER as u64;
            if u64::from(header.stored) > len - payload {
                break;
            }
            let checked = match header.check() {
                Ok(()) => self.read_payload(&header)?.map(drop),
                Err(why) => self
                    .input
                    .seek_relative(header.stored.into())
                    .map(|()| Err(why))?,
            };
            scan.entries += 1;
            scan.unchecked += u64::from(header.checksum == 0);
            match checked {
                Err(why) => scan.damage.push(format!("the entry at byte {at}: {why}")),
                Ok(()) if self.offsets.contains_key(&header.name) => {}
                Ok(()) => {
                    self.offsets.insert(header.name, (payload, header));
                    scan.names.push(header.name);
                }
            }
            at = payload + u64::from(header.stored);
        }
        scan.cut_short = at < len;
        Ok(scan)
    }

    /// Reads the payload at the file's current position, and verifies its checksum.
    fn read_payload(&mut self, header: &Header) -> Result<Result<Vec<u8>, EntryError>, Error> {
        let mut stored = vec![0; header.stored as usize];
        self.input.read_exact(&mut stored)?;
        Ok(
            match header.checksum == 0 || header.checksum == crc32fast::hash(&stored) {
                true => Ok(stored),
                false => Err(damaged("its checksum is wrong")),
            },
        )
    }

    /// Reads and unpacks an entry's payload. The outer error is fatal for the whole archive.
    pub fn load(&mut self, name: EntryKey) -> Result<Result<Vec<u8>, EntryError>, Error> {
        let Some(&(at, header)) = self.offsets.get(&name) else {
            return Ok(Err(damaged("it is missing or damaged")));
        };
        self.unpacked += u64::from(header.stored.max(header.unpacked));
        if self.unpacked > self.limit {
            return Err(Error::TooLarge(self.limit));
        }
        self.input.seek(SeekFrom::Start(at))?;
        let size = header.unpacked as usize;
        Ok(self.read_payload(&header)?.and_then(|stored| {
            let unpacked = match header.format {
                RAW => Some(stored),
                _ => decompress_to_vec_zlib_with_limit(&stored, size).ok(),
            };
            let unpacked = unpacked.filter(|bytes| bytes.len() == size);
            unpacked.ok_or_else(|| damaged(format!("it does not unpack to its {size} bytes")))
        }))
    }
}
