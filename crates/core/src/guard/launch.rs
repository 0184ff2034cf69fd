//! What the guard knows of one launch, and its encoding as a record.

use alloc::vec::Vec;

/// The kind of driver call that a launch can crash in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Site {
    /// Creating a cache from no data.
    Empty,
    /// Creating a cache from stored bytes.
    Load,
    /// Merging caches.
    Merge,
    /// Compiling a stored key or recipe.
    Compile,
    /// Running with stored bytes loaded. The game's own code runs here too, so a crash is weaker
    /// evidence than at the other sites.
    Use,
}

impl Site {
    /// Every site, in the order of their numbers in a record.
    pub const ALL: [Self; 5] = [
        Self::Empty,
        Self::Load,
        Self::Merge,
        Self::Compile,
        Self::Use,
    ];
}

/// One shard, key, recipe or imported file: 56 bits of its hash, which are never all zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Suspect(u64);

impl Suspect {
    /// The suspect for any 64-bit hash of the item.
    pub fn new(hash: u64) -> Self {
        Self((hash >> 8).max(1))
    }
}

/// A part of a launch in which a crash counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// What the launch is doing.
    pub site: Site,
    /// The item in use, or `None` for the whole cache.
    pub suspect: Option<Suspect>,
}

/// Which cache a launch may hand the driver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum CacheMode {
    /// A cache of the stored bytes.
    #[default]
    Stored,
    /// An empty cache, which is then saved.
    Empty,
    /// No cache at all.
    Disabled,
}

/// One launch, as it was when it ended.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Launch {
    /// The launch's random id, which is never 0.
    pub id: u64,
    /// The last launch in the history when this one began, or 0. This launch overlapped any that
    /// came after that one. Overlap is not judged by the clock, since clocks jump.
    pub after: u64,
    /// The day when the launch began, counted from 1970.
    pub day: u32,
    /// The mode that the launch ran in.
    pub cache_mode: CacheMode,
    /// The spans that the launch crashed in. It is empty if there was no crash.
    pub open: Vec<Span>,
    /// The spans that the launch completed.
    pub passed: Vec<Span>,
}

/// The size of a launch's record.
pub const RECORD_LEN: usize = 256;
const MAGIC: [u8; 3] = *b"pw1";
const SPANS_AT: usize = 24;
/// `OPEN` or `PASSED` is set in a span's first byte, beside its site.
const OPEN: u8 = 0x80;
const PASSED: u8 = 0x40;

impl Launch {
    /// The launch's record. Spans beyond the 29 that fit are left out, the passed ones first.
    pub fn encode(&self) -> [u8; RECORD_LEN] {
        let mut record = [0; RECORD_LEN];
        record[..3].copy_from_slice(&MAGIC);
        record[3] = self.cache_mode as u8;
        record[4..8].copy_from_slice(&self.day.to_le_bytes());
        record[8..16].copy_from_slice(&self.id.to_le_bytes());
        record[16..SPANS_AT].copy_from_slice(&self.after.to_le_bytes());
        let open = self.open.iter().map(|span| (OPEN, span));
        let spans = open.chain(self.passed.iter().map(|span| (PASSED, span)));
        for (slot, (state, span)) in record[SPANS_AT..].chunks_exact_mut(8).zip(spans) {
            let suspect = span.suspect.map_or(0, |suspect| suspect.0 << 8);
            slot.copy_from_slice(&(suspect | u64::from(state | span.site as u8)).to_le_bytes());
        }
        record
    }

    /// Reads a record. `None` if it is truncated, damaged or of another format.
    pub fn decode(record: &[u8]) -> Option<Self> {
        if record.len() != RECORD_LEN || !record.starts_with(&MAGIC) {
            return None;
        }
        let (words, _) = record.as_chunks::<8>();
        let mut launch = Self {
            id: u64::from_le_bytes(words[1]),
            after: u64::from_le_bytes(words[2]),
            day: (u64::from_le_bytes(words[0]) >> 32) as u32,
            cache_mode: *[CacheMode::Stored, CacheMode::Empty, CacheMode::Disabled]
                .get(usize::from(record[3]))?,
            ..Self::default()
        };
        for word in words[3..].iter().filter(|word| word[0] != 0) {
            let suspect = u64::from_le_bytes(*word) >> 8;
            let span = Span {
                site: *Site::ALL.get(usize::from(word[0] & !(OPEN | PASSED)))?,
                suspect: (suspect != 0).then_some(Suspect(suspect)),
            };
            match word[0] & (OPEN | PASSED) {
                OPEN => launch.open.push(span),
                PASSED => launch.passed.push(span),
                _ => return None,
            }
        }
        Some(launch)
    }

    pub(super) fn has_passed(&self, site: Site, suspect: Option<Suspect>) -> bool {
        let same =
            |span: &Span| span.site == site && suspect.is_none_or(|it| span.suspect == Some(it));
        self.passed.iter().any(same)
    }
}
