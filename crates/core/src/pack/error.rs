//! Why some part of a pack is refused.

/// Why some bytes are not a usable pack, or part of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PackError {
    /// The magic is missing.
    #[error("it does not start with PIPEPACK")]
    NotAPack,
    /// The file ends early.
    #[error("it has {found} bytes of {expected}")]
    Truncated {
        /// The size that it should have.
        expected: u64,
        /// Its size.
        found: u64,
    },
    /// The file goes on after its table.
    #[error("it has {found} bytes, and should end after {expected}")]
    TrailingBytes {
        /// The size that it should have.
        expected: u64,
        /// Its size.
        found: u64,
    },
    /// Some byte of this part has changed.
    #[error("{0} does not match its BLAKE3 checksum")]
    WrongChecksum(&'static str),
    /// A size or a count is beyond the format's limit.
    #[error("{what} is {found}, and the limit is {limit}")]
    TooLarge {
        /// What was counted.
        what: &'static str,
        /// The number.
        found: u64,
        /// The largest allowed.
        limit: u64,
    },
    /// The checksum holds, but no release writes this.
    #[error("{0}")]
    Malformed(&'static str),
    /// A later release wrote the file.
    #[error("it needs a later pipewarm: pack version {version}, flags {flags:#x}, kind {kind}")]
    UnknownFormat {
        /// The file's format version.
        version: u32,
        /// Its flags.
        flags: u32,
        /// The kind of its entries.
        kind: u32,
    },
}

pub(super) fn check_limit(what: &'static str, found: u64, limit: u64) -> Result<(), PackError> {
    if found > limit {
        return Err(PackError::TooLarge { what, found, limit });
    }
    Ok(())
}
