//! File operations whose errors carry the path. Tests make each of them fail in turn.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;
use std::time::{Duration, SystemTime};

use crate::{Error, Reason, sys};

/// Runs one file operation, and adds its name and the path to any error.
pub(crate) fn run<T>(
    operation: &'static str,
    path: &Path,
    act: impl FnOnce() -> io::Result<T>,
) -> Result<T, Error> {
    #[cfg(test)]
    let act = || super::fault::inject(operation).and_then(|()| act());
    act().map_err(|error| Error::Io {
        operation,
        path: path.to_owned(),
        error,
    })
}

/// Opens a regular file for reading, and gives its length. `None` if there is nothing there.
pub(crate) fn open(path: &Path) -> Result<Option<(File, u64)>, Error> {
    run("open", path, || {
        match sys::open_options().read(true).open(path) {
            Ok(file) => regular(file).map(Some),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    })
}

/// Opens a regular file for writing, creating it if need be.
pub(crate) fn open_or_create(path: &Path) -> Result<File, Error> {
    let open = || sys::write_options().open(path);
    run("create", path, || {
        let opened = match open() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => create(path),
            Err(_) if sys::is_left_by_root(path) => {
                std::fs::remove_file(path).and_then(|()| create(path))
            }
            opened => opened,
        };
        match opened {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(regular(open()?)?.0),
            opened => Ok(regular(opened?)?.0),
        }
    })
}

pub(crate) fn create_new(path: &Path) -> Result<File, Error> {
    run("create", path, || create(path))
}

fn create(path: &Path) -> io::Result<File> {
    let file = sys::write_options().create_new(true).open(path)?;
    sys::chown_to_folder_owner(&file, path);
    Ok(file)
}

/// Makes what has been written durable, as far as the file system can.
pub(crate) fn sync(file: &File, path: &Path) -> Result<(), Error> {
    match run("sync", path, || file.sync_all()) {
        Err(Error::Io { error, .. }) if sys::is_unsupported(&error) => {
            run("sync", path, || sys::fsync(file))
        }
        synced => synced,
    }
}

fn regular(file: File) -> io::Result<(File, u64)> {
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    Ok((file, metadata.len()))
}

/// Reads the first `len` bytes of a newly opened file, or all of a shorter one.
pub(crate) fn read_start(file: &File, path: &Path, len: u64) -> Result<Vec<u8>, Error> {
    run("read", path, || {
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(usize::try_from(len).unwrap_or(usize::MAX))?;
        file.take(len).read_to_end(&mut bytes)?;
        Ok(bytes)
    })
}

/// Reads a range without moving the cursor, so that threads can share the file.
pub(crate) fn read_at(file: &File, path: &Path, range: Range<u64>) -> Result<Vec<u8>, Error> {
    run("read", path, || {
        let len = usize::try_from(range.end - range.start).unwrap_or(usize::MAX);
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(len)?;
        bytes.resize(len, 0);
        sys::read_exact_at(file, &mut bytes, range.start)?;
        Ok(bytes)
    })
}

/// Removes a file. One that is already gone is no error.
pub(crate) fn remove(path: &Path) -> Result<(), Error> {
    run("remove", path, || match std::fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        result => result,
    })
}

/// Replaces `to` in one step. Never deletes first: that would leave a moment with no file.
pub(crate) fn rename(from: &Path, to: &Path) -> Result<(), Error> {
    /// The pauses between tries add up to about a second.
    const PAUSES_MS: [u64; 9] = [1, 2, 5, 10, 25, 50, 125, 250, 500];
    run("replace", to, || {
        for pause in PAUSES_MS {
            match std::fs::rename(from, to) {
                Err(error) if sys::is_sharing_violation(&error) => {
                    std::thread::sleep(Duration::from_millis(pause));
                }
                result => return result,
            }
        }
        std::fs::rename(from, to)
    })
}

/// Logs and drops the error of a step that a load or a save can do without, as in a read-only
/// folder.
pub(crate) fn optional<T>(result: Result<T, Error>) -> Option<T> {
    result.inspect_err(|error| log::debug!("{error}")).ok()
}

/// A number that no other thread, process or machine is using.
pub(crate) fn unique_id() -> u64 {
    RandomState::new().hash_one((std::process::id(), SystemTime::now()))
}

pub(crate) const SECONDS_PER_DAY: u64 = 24 * 60 * 60;

/// Days since 1970, in UTC.
pub(crate) fn day() -> u32 {
    #[cfg(test)]
    if let Some(day) = super::fault::DAY.get() {
        return day;
    }
    (age(SystemTime::UNIX_EPOCH).as_secs() / SECONDS_PER_DAY) as u32
}

/// How long ago `time` was; zero if it is in the future.
pub(crate) fn age(time: SystemTime) -> Duration {
    time.elapsed().unwrap_or_default()
}

/// Reads a whole file that is not ours, and so may change under a map. The size limit applies.
pub fn read_foreign(path: &Path, limit: u64) -> Result<Vec<u8>, Error> {
    let refuse = |reason, detail: String| Error::bad_file(Some(path.to_owned()), reason, detail);
    match open(path)? {
        None => Err(refuse(Reason::NoFile, "nothing is at that path".into())),
        Some((_, len)) if len > limit => Err(refuse(
            Reason::TooLarge,
            format!("it has {len} bytes, and the limit is {limit}"),
        )),
        Some((file, len)) => read_start(&file, path, len),
    }
}
