use std::fs::{self, File, OpenOptions};
use std::io::{self, Seek, Write};
use std::path::Path;

use memmap2::Mmap;

const ERROR_INVALID_FUNCTION: i32 = 1;
const ERROR_NOT_SUPPORTED: i32 = 50;
const ERROR_ACCESS_DENIED: i32 = 5;
const ERROR_SHARING_VIOLATION: i32 = 32;

/// New files inherit their folder's access list, which in a profile is the user's alone.
pub(crate) fn open_options() -> OpenOptions {
    OpenOptions::new()
}

pub(crate) fn write_options() -> OpenOptions {
    let mut options = open_options();
    options.read(true).write(true);
    options
}

pub(crate) fn create_folder(path: &Path) -> io::Result<()> {
    fs::create_dir_all(path).map_err(|error| {
        let mut gone = path.ancestors().filter(|link| !link.exists());
        match gone.find_map(|link| Some((link, fs::read_link(link).ok()?))) {
            Some((link, target)) => io::Error::new(
                error.kind(),
                format!(
                    "{} is a link to {}, which is gone",
                    link.display(),
                    target.display()
                ),
            ),
            None => error,
        }
    })
}

/// An administrator's new files inherit their folder's access list like anyone's.
pub(crate) fn chown_to_folder_owner(_file: &File, _path: &Path) {}

pub(crate) fn is_left_by_root(_path: &Path) -> bool {
    false
}

pub(crate) fn write_at_start(mut file: &File, bytes: &[u8]) -> io::Result<()> {
    file.rewind().and_then(|()| file.write_all(bytes))
}

/// Whether a sync failed only because the file system has no such call.
pub(crate) fn is_unsupported(error: &io::Error) -> bool {
    let code = error.raw_os_error();
    error.kind() == io::ErrorKind::Unsupported
        || matches!(code, Some(ERROR_INVALID_FUNCTION | ERROR_NOT_SUPPORTED))
}

/// Windows has no weaker sync to fall back on.
pub(crate) fn fsync(_file: &File) -> io::Result<()> {
    Ok(())
}

pub(crate) fn make_world_readable(_path: &Path) -> io::Result<()> {
    Ok(())
}

pub(crate) fn read_exact_at(file: &File, buffer: &mut [u8], at: u64) -> io::Result<()> {
    let mut done = 0;
    while done < buffer.len() {
        match std::os::windows::fs::FileExt::seek_read(file, &mut buffer[done..], at + done as u64)?
        {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            read => done += read,
        }
    }
    Ok(())
}

/// NTFS journals a rename, and a power cut leaves the old name or the new.
pub(crate) fn sync_folder(_path: &Path) -> io::Result<()> {
    Ok(())
}

/// The standard library has no stable file ID here, so a file deleted and made again passes.
pub(crate) fn is_same_file(_file: &File, path: &Path) -> bool {
    path.exists()
}

/// A profile may be redirected to a share, and nothing here says whether this one is.
pub(crate) fn is_local(_file: &File) -> bool {
    false
}

/// The memory manager reads ahead of a map by itself.
pub(crate) fn read_ahead(_map: &Mmap) {}

/// Whether a rename failed because a virus scanner has the file open, or a load has it mapped.
pub(crate) fn is_sharing_violation(error: &io::Error) -> bool {
    matches!(
        error.raw_os_error(),
        Some(ERROR_ACCESS_DENIED | ERROR_SHARING_VIOLATION)
    )
}
