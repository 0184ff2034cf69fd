//! Reading and writing the files that the user names.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use pipewarm_core::foreign::{Source, SourceError};
use tempfile::{NamedTempFile, TempDir};

use crate::failure::Failure;

/// How much of a file is read to recognise its format. Every format's header is shorter.
const PROBE_LEN: u64 = 4096;

pub struct Contents {
    /// The whole file. Of a pack or an unknown format, which may be huge, only the first bytes.
    pub bytes: Vec<u8>,
    pub file_len: u64,
}

/// Opens a regular file.
pub fn open(path: &Path) -> Result<File, Failure> {
    let mut options = OpenOptions::new();
    // Without `O_NONBLOCK`, opening a FIFO would wait for a writer.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_NONBLOCK);
    let file = options.read(true).open(path);
    file.and_then(|file| require_regular(file.metadata()?).map(|_| file))
        .map_err(cannot("read", path))
}

/// Reads a regular file. It is not mapped, since its owner may be rewriting it.
pub fn read(path: &Path) -> Result<Contents, Failure> {
    let mut file = open(path)?;
    let mut read = || {
        let file_len = file.metadata()?.len();
        let mut bytes = Vec::new();
        (&file).take(PROBE_LEN).read_to_end(&mut bytes)?;
        if !matches!(
            Source::read(&bytes),
            Err(SourceError::UnknownFormat | SourceError::Pack)
        ) {
            file.read_to_end(&mut bytes)?;
        }
        Ok(Contents { bytes, file_len })
    };
    read().map_err(cannot("read", path))
}

/// The path to rename a finished output to. A rename replaces whatever is there, so this follows
/// links, and refuses devices and FIFOs.
pub fn destination(path: &Path) -> Result<PathBuf, Failure> {
    let resolve = || {
        if fs::symlink_metadata(path).is_err() {
            return std::path::absolute(path);
        }
        require_regular(fs::metadata(path)?)?;
        fs::canonicalize(path)
    };
    resolve().map_err(cannot("write", path))
}

/// Writes all of `bytes` to `path`, or leaves it as it was.
pub fn replace(path: &Path, bytes: &[u8]) -> Result<(), Failure> {
    let destination = destination(path)?;
    let write = || {
        let mut temp = NamedTempFile::new_in(destination.parent().unwrap_or(&destination))?;
        temp.write_all(bytes)?;
        temp.as_file().sync_all()?;
        temp.persist(&destination)?;
        Ok(())
    };
    write().map_err(cannot("write", path))
}

/// A folder that is removed when it is dropped.
pub fn temporary_folder(prefix: &str) -> Result<TempDir, Failure> {
    let made = tempfile::Builder::new().prefix(prefix).tempdir();
    made.map_err(|error| Failure::bad_call(format!("cannot make a temporary folder: {error}")))
}

/// Whether both paths lead to one file that exists.
pub fn are_same(a: &Path, b: &Path) -> bool {
    #[cfg(unix)]
    let identify = |path| {
        use std::os::unix::fs::MetadataExt;
        fs::metadata(path).map(|file| (file.dev(), file.ino()))
    };
    #[cfg(not(unix))]
    let identify = fs::canonicalize;
    matches!((identify(a), identify(b)), (Ok(a), Ok(b)) if a == b)
}

fn require_regular(metadata: fs::Metadata) -> io::Result<fs::Metadata> {
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    Ok(metadata)
}

pub fn cannot(operation: &str, path: &Path) -> impl Fn(io::Error) -> Failure {
    move |error| Failure::bad_call(format!("cannot {operation} {}: {error}", path.display()))
}
