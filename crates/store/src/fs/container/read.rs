//! Mapping and verifying a container, with no copy and no lock.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::SystemTime;

use memmap2::Mmap;
use pipewarm_core::container::{Container, ContainerError, HEADER_LEN, Label};
use pipewarm_core::internal::same_hardware;

use crate::fs::container::hash;
use crate::miss::Miss;
use crate::{Error, Reason, fs, sys};

/// A file's header as stored. It holds the checksum, so equal headers mean equal contents.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct RawHeader(pub(crate) Vec<u8>);

/// Why a file gave no payload, which decides what a save may do with it.
#[derive(Debug)]
pub(crate) enum ReadError {
    /// The file is damaged, so a save replaces it.
    Damaged(Miss),
    /// A later release wrote the file, so it stays.
    Newer(Miss),
    /// The file may be readable next time, so it stays.
    Unreadable(Error),
}

impl ReadError {
    pub(crate) fn into_miss(self) -> Miss {
        match self {
            Self::Damaged(miss) | Self::Newer(miss) => miss,
            Self::Unreadable(error) => Miss::new(Reason::Unreadable, error),
        }
    }

    pub(crate) fn into_error(self, path: &Path) -> Error {
        match self {
            Self::Damaged(miss) | Self::Newer(miss) => miss.into_error(Some(path)),
            Self::Unreadable(error) => error,
        }
    }
}

impl From<Error> for ReadError {
    fn from(error: Error) -> Self {
        Self::Unreadable(error)
    }
}

impl From<ContainerError> for ReadError {
    fn from(error: ContainerError) -> Self {
        match error {
            ContainerError::UnknownFormat { .. } => Self::Newer(error.into()),
            _ => Self::Damaged(error.into()),
        }
    }
}

/// A file of which only the header has been read.
pub(crate) struct OpenFile {
    file: File,
    path: PathBuf,
    len: u64,
    pub(crate) header: RawHeader,
}

impl OpenFile {
    /// `None` if there is no file.
    pub(crate) fn at(path: &Path) -> Result<Option<Self>, Error> {
        let Some((file, len)) = fs::open(path)? else {
            return Ok(None);
        };
        let header = RawHeader(fs::read_start(&file, path, HEADER_LEN as u64)?);
        Ok(Some(Self {
            file,
            path: path.to_owned(),
            len,
            header,
        }))
    }

    /// Whether the header claims a format that this release does not know.
    fn looks_newer(&self) -> bool {
        matches!(
            Label::peek(&self.header.0),
            Err(ContainerError::UnknownFormat { .. })
        )
    }

    /// Fails if a later release wrote the file. It takes the checksum to tell that from damage.
    pub(crate) fn refuse_newer(self, label: &Label) -> Result<(), Error> {
        let path = self.path.clone();
        if !self.looks_newer() {
            return Ok(());
        }
        match self.verify(label, u64::MAX) {
            Ok(_) | Err(ReadError::Damaged(_)) => Ok(()),
            Err(why) => Err(why.into_error(&path)),
        }
    }

    /// Whether pipewarm wrote the file, in a format that this release knows. An empty or
    /// zero-filled file counts, since that is what a power cut leaves.
    pub(crate) fn looks_ours(&self) -> bool {
        self.header.0.iter().all(|byte| *byte == 0)
            || matches!(
                Label::peek(&self.header.0),
                Ok(_) | Err(ContainerError::Truncated { .. })
            )
    }

    /// Checks every byte, unless the file is larger than `limit`.
    pub(crate) fn verify(self, expected: &Label, limit: u64) -> Result<MappedFile, ReadError> {
        if self.len > limit {
            let sizes = format!("it has {} bytes, and the limit is {limit}", self.len);
            let miss = Miss::new(Reason::TooLarge, sizes);
            return Err(match self.looks_newer() {
                true => ReadError::Newer(miss),
                false => ReadError::Damaged(miss),
            });
        }
        if self.header.0.len() < HEADER_LEN {
            // A short file fails here, since not every system can map an empty one.
            Label::peek(&self.header.0)?;
        }
        let written = written(&self.file);
        // SAFETY: pipewarm never modifies a file that it has published, but replaces it, so the
        // mapped bytes stay as they are. Other programs are trusted to leave them alone,
        // as they are for this program's own executable.
        let map = fs::run("map", &self.path, || unsafe { Mmap::map(&self.file) })?;
        sys::read_ahead(&map);

        let failure = OnceLock::new();
        let verified = Container::parse(&map)?.verify_with(|payload| {
            let start = map.len() - payload.len();
            hash::parallel(payload, |at, len| {
                sys::advice::populate(&map, start + at, len)
                    .map_err(|error| failure.set(error))
                    .is_ok()
            })
        });
        fs::run("read", &self.path, || {
            failure.into_inner().map_or(Ok(()), Err)
        })?;
        let verified = verified?;
        if let Some(miss) = mismatch(verified.label(), expected) {
            return Err(ReadError::Damaged(miss));
        }
        let payload_at = map.len() - verified.payload().len();
        Ok(MappedFile {
            map,
            payload_at,
            file: self.file,
            written,
            header: self.header,
        })
    }
}

/// Why what is stored under `found` does not serve `expected`, if it does not.
pub(crate) fn mismatch(found: &Label, expected: &Label) -> Option<Miss> {
    let (theirs, ours) = (&found.identity, &expected.identity);
    let both = || format!("stored: {theirs}; here: {ours}");
    Some(if found.kind != expected.kind {
        let kinds = format!("it is a {}, not a {}", found.kind, expected.kind);
        Miss::new(Reason::UnknownFormat, kinds)
    } else if !same_hardware(theirs, ours) {
        Miss::new(Reason::OtherDevice, both())
    } else if theirs != ours {
        Miss::new(Reason::DriverChanged, both())
    } else if found.content_version != expected.content_version {
        let (from, to) = (found.content_version, expected.content_version);
        Miss::new(
            Reason::ContentVersionChanged,
            format!("from {from} to {to}"),
        )
    } else {
        return None;
    })
}

/// A verified file. Drop it as soon as it has been read: Windows cannot replace a mapped file.
pub(crate) struct MappedFile {
    map: Mmap,
    payload_at: usize,
    file: File,
    written: Option<(u64, SystemTime)>,
    pub(crate) header: RawHeader,
}

fn written(file: &File) -> Option<(u64, SystemTime)> {
    let metadata = file.metadata().ok()?;
    Some((metadata.len(), metadata.modified().ok()?))
}

impl MappedFile {
    /// Whether the file is unchanged since it was verified. If another program has written over it,
    /// the payload is not what was checked, and reading past its new end would raise `SIGBUS`.
    pub(crate) fn is_unchanged(&self) -> bool {
        written(&self.file) == self.written && self.map.starts_with(&self.header.0)
    }

    pub(crate) fn payload(&self) -> &[u8] {
        &self.map[self.payload_at..]
    }
}
