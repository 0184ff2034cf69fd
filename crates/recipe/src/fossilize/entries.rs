//! An archive's entries. It has no index, so one pass makes one, and payloads are read when needed.

use std::collections::HashMap;
use std::io::{BufReader, Read, Seek, SeekFrom};

use miniz_oxide::inflate::decompress_to_vec_zlib_with_limit;

use super::error::{Error, Refusal, damaged};
use crate::error::ensure;
use crate::wire::MAX_MODULE;

/// The version follows.
const MAGIC: &[u8; 15] = b"\x81FOSSILIZEDB\0\0\0";
const ENTRY_HEADER: usize = 56;
const RAW: u32 = 1;
const ZLIB: u32 = 2;

/// The most JSON in one entry.
pub const MAX_JSON: usize = 4 << 20;
/// A word of SPIR-V takes up to five bytes.
const MAX_MODULE_ENTRY: usize = MAX_JSON + MAX_MODULE / 4 * 5;
/// An archive may unpack to one such entry, and this many times its own size.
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
pub type Name = (u32, u64);

/// Whether a file that starts with these bytes is an archive, of any version.
pub fn is_archive(start: &[u8]) -> bool {
    start.starts_with(&MAGIC[..12])
}

#[derive(Clone, Copy)]
struct Header {
    name: Name,
    stored: u32,
    format: u32,
    /// 0 for none.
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

    fn check(&self) -> Result<(), Refusal> {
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

/// A number in hexadecimal digits.
pub fn hash(text: &str) -> Option<u64> {
    u64::from_str_radix(text, 16)
        .ok()
        .filter(|_| !text.starts_with('+'))
}

/// What the pass over the file found.
#[derive(Debug, Default)]
pub struct Survey {
    pub entries: u64,
    pub unchecked: u64,
    pub damage: Vec<String>,
    pub cut_short: bool,
    /// The sound entries, in the file's order, each once.
    pub names: Vec<Name>,
}

pub struct Entries<R> {
    input: BufReader<R>,
    places: HashMap<Name, (u64, Header)>,
    unpacked: u64,
    limit: u64,
}

impl<R: Read + Seek> Entries<R> {
    pub fn open(mut input: R) -> Result<(Self, Survey), Error> {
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
            places: HashMap::new(),
            unpacked: 0,
            limit: len
                .saturating_mul(MAX_RATIO)
                .saturating_add(MAX_MODULE_ENTRY as u64),
        };
        let survey = entries.survey(start.len() as u64, len)?;
        Ok((entries, survey))
    }

    fn survey(&mut self, mut at: u64, len: u64) -> Result<Survey, Error> {
        let (mut survey, mut bytes) = (Survey::default(), [0; ENTRY_HEADER]);
        while len.saturating_sub(at) >= ENTRY_HEADER as u64 {
            self.input.read_exact(&mut bytes)?;
            let Some(header) = Header::parse(&bytes) else {
                survey
                    .damage
                    .push(format!("no entry starts at byte {at}, so the rest is lost"));
                return Ok(survey);
            };
            let payload = at + ENTRY_HEADER as u64;
            if u64::from(header.stored) > len - payload {
                break;
            }
            let checked = match header.check() {
                Ok(()) => self.stored(&header)?.map(drop),
                Err(why) => self
                    .input
                    .seek_relative(header.stored.into())
                    .map(|()| Err(why))?,
            };
            survey.entries += 1;
            survey.unchecked += u64::from(header.checksum == 0);
            match checked {
                Err(why) => survey.damage.push(format!("the entry at byte {at}: {why}")),
                Ok(()) if self.places.contains_key(&header.name) => {}
                Ok(()) => {
                    self.places.insert(header.name, (payload, header));
                    survey.names.push(header.name);
                }
            }
            at = payload + u64::from(header.stored);
        }
        survey.cut_short = at < len;
        Ok(survey)
    }

    /// The payload that comes next in the file.
    fn stored(&mut self, header: &Header) -> Result<Result<Vec<u8>, Refusal>, Error> {
        let mut stored = vec![0; header.stored as usize];
        self.input.read_exact(&mut stored)?;
        Ok(
            match header.checksum == 0 || header.checksum == crc32fast::hash(&stored) {
                true => Ok(stored),
                false => Err(damaged("its checksum is wrong")),
            },
        )
    }

    /// An entry's payload. The outer error ends the whole reading.
    pub fn load(&mut self, name: Name) -> Result<Result<Vec<u8>, Refusal>, Error> {
        let Some(&(at, header)) = self.places.get(&name) else {
            return Ok(Err(damaged("it is missing or damaged")));
        };
        self.unpacked += u64::from(header.stored.max(header.unpacked));
        if self.unpacked > self.limit {
            return Err(Error::TooLarge(self.limit));
        }
        self.input.seek(SeekFrom::Start(at))?;
        let size = header.unpacked as usize;
        Ok(self.stored(&header)?.and_then(|stored| {
            let unpacked = match header.format {
                RAW => Some(stored),
                _ => decompress_to_vec_zlib_with_limit(&stored, size).ok(),
            };
            let unpacked = unpacked.filter(|bytes| bytes.len() == size);
            unpacked.ok_or_else(|| damaged(format!("it does not unpack to its {size} bytes")))
        }))
    }
}
