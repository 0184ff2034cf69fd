use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use memmap2::{Advice, Mmap};

/// Opening never blocks, even on a FIFO. New files are the user's alone, since their contents
/// become GPU code.
pub(crate) fn open_options() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.mode(0o600).custom_flags(libc::O_NONBLOCK);
    options
}

/// As [`open_options`], for a file to be written: a planted link must not lead out of the folder.
pub(crate) fn write_options() -> OpenOptions {
    let mut options = open_options();
    options
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOFOLLOW);
    options
}

pub(crate) fn create_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Makes a rename inside the folder durable.
pub(crate) fn sync_folder(path: &Path) -> io::Result<()> {
    match File::open(path)?.sync_all() {
        // Some network and FUSE file systems cannot sync a folder.
        Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::ENOTSUP)) => Ok(()),
        result => result,
    }
}

/// Whether `path` still names the open `file`.
pub(crate) fn is_at(file: &File, path: &Path) -> bool {
    let id = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
    matches!((file.metadata(), fs::metadata(path)), (Ok(a), Ok(b)) if id(a.clone()) == id(b.clone()))
}

/// Starts reading the whole map from disk, if it is not in memory.
pub(crate) fn read_ahead(map: &Mmap) {
    let _ = map.advise(Advice::Sequential);
}

/// Whether a failed rename is worth another try.
pub(crate) fn is_held_by_another(_error: &io::Error) -> bool {
    false
}
