//! Mapping and verifying a container, with no copy and no lock.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::SystemTime;

use memmap2::Mmap;
use pipewarm_core::container::{Container, ContainerError, HEADER_LEN, Label};

use crate::container::hash;
use crate::disk::sys;
use crate::miss::Miss;
use crate::{Error, Reason, disk};

/// A file's header, which holds its checksum: files with equal stamps have equal contents.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Stamp(pub(crate) Vec<u8>);

/// Why a file gave no payload, by what a save may do about it.
#[derive(Debug)]
pub(crate) enum Unusable {
    /// A save replaces it.
    Damaged(Miss),
    /// A later release wrote it, so it stays.
    Newer(Miss),
    /// It may be fine next time, so it stays.
    Unreadable(Error),
}

impl Unusable {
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

impl From<Error> for Unusable {
    fn from(error: Error) -> Self {
        Self::Unreadable(error)
    }
}

impl From<ContainerError> for Unusable {
    fn from(error: ContainerError) -> Self {
        match error {
            ContainerError::UnknownFormat { .. } => Self::Newer(error.into()),
            _ => Self::Damaged(error.into()),
        }
    }
}

/// A file of which only the header has been read.
pub(crate) struct Opened {
    file: File,
    path: PathBuf,
    len: u64,
    pub(crate) stamp: Stamp,
}

impl Opened {
    /// `None` if there is no file.
    pub(crate) fn at(path: &Path) -> Result<Option<Self>, Error> {
        let Some((file, len)) = disk::open(path)? else {
            return Ok(None);
        };
        let stamp = Stamp(disk::read_start(&file, path, HEADER_LEN as u64)?);
        Ok(Some(Self {
            file,
            path: path.to_owned(),
            len,
            stamp,
        }))
    }

    /// Whether the header claims a format that this release does not know.
    fn looks_newer(&self) -> bool {
        matches!(
            Label::peek(&self.stamp.0),
            Err(ContainerError::UnknownFormat { .. })
        )
    }

    /// Fails if a later release wrote the file. It takes the checksum to tell that from damage.
    pub(crate) fn refuse_newer(self, label: &Label) -> Result<(), Error> {
        let path = self.path.clone();
        match self.looks_newer().then(|| self.verify(label, u64::MAX)) {
            Some(Err(why @ (Unusable::Newer(_) | Unusable::Unreadable(_)))) => {
                Err(why.into_error(&path))
            }
            _ => Ok(()),
        }
    }

    /// Whether pipewarm wrote it, in a format that this release knows. An empty or zero-filled
    /// file counts, since that is what a power cut leaves of one.
    pub(crate) fn looks_ours(&self) -> bool {
        self.stamp.0.iter().all(|byte| *byte == 0)
            || matches!(
                Label::peek(&self.stamp.0),
                Ok(_) | Err(ContainerError::Truncated { .. })
            )
    }

    /// Checks every byte, unless the file is larger than `limit`.
    pub(crate) fn verify(self, expected: &Label, limit: u64) -> Result<Mapped, Unusable> {
        if self.len > limit {
            let sizes = format!("it has {} bytes, and the limit is {limit}", self.len);
            let miss = Miss::new(Reason::TooLarge, sizes);
            return Err(if self.looks_newer() {
                Unusable::Newer(miss)
            } else {
                Unusable::Damaged(miss)
            });
        }
        if self.stamp.0.len() < HEADER_LEN {
            // Reported from the header, since an empty file cannot be mapped everywhere.
            Label::peek(&self.stamp.0)?;
        }
        let written = written(&self.file);
        // SAFETY: pipewarm never modifies a file that it has published, but replaces it, so the
        // mapped bytes stay as they are. Other programs are trusted to leave them alone,
        // as they are for this program's own executable.
        let map = disk::run("map", &self.path, || unsafe { Mmap::map(&self.file) })?;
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
        disk::run("read", &self.path, || {
            failure.into_inner().map_or(Ok(()), Err)
        })?;
        let verified = verified?;
        if let Some(miss) = mismatch(verified.label(), expected) {
            return Err(Unusable::Damaged(miss));
        }
        let payload_at = map.len() - verified.payload().len();
        Ok(Mapped {
            map,
            payload_at,
            file: self.file,
            written,
            stamp: self.stamp,
        })
    }
}

/// Why what is stored under `found` does not serve `expected`, if it does not.
pub(crate) fn mismatch(found: &Label, expected: &Label) -> Option<Miss> {
    let (theirs, ours) = (&found.identity, &expected.identity);
    let both = || format!("stored: {theirs}; here: {ours}");
    Some(if found.kind != expected.kind {
        Miss::new(
            Reason::UnknownFormat,
            format!("it is a {}, not a {}", found.kind, expected.kind),
        )
    } else if !theirs.same_hardware(ours) {
        Miss::new(Reason::OtherDevice, both())
    } else if theirs != ours {
        Miss::new(Reason::DriverChanged, both())
    } else if found.content_version != expected.content_version {
        let versions = format!(
            "from {} to {}",
            found.content_version, expected.content_version
        );
        Miss::new(Reason::ContentVersionChanged, versions)
    } else {
        return None;
    })
}

/// A verified file. Drop it as soon as it has been read: Windows cannot replace a mapped file.
pub(crate) struct Mapped {
    map: Mmap,
    payload_at: usize,
    file: File,
    written: Option<(u64, SystemTime)>,
    pub(crate) stamp: Stamp,
}

fn written(file: &File) -> Option<(u64, SystemTime)> {
    let metadata = file.metadata().ok()?;
    Some((metadata.len(), metadata.modified().ok()?))
}

impl Mapped {
    /// Whether no other program has written over it since it was verified. If one has, the payload
    /// is not what was checked, and reading past the file's new end would raise `SIGBUS`.
    pub(crate) fn is_unchanged(&self) -> bool {
        written(&self.file) == self.written && self.map.starts_with(&self.stamp.0)
    }

    pub(crate) fn payload(&self) -> &[u8] {
        &self.map[self.payload_at..]
    }
}
