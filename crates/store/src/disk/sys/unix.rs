use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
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

/// For a file that is to be shipped. Only the user can write it still.
pub(crate) fn let_others_read(path: &Path) -> io::Result<()> {
    fs::set_permissions(path, fs::Permissions::from_mode(0o644))
}

pub(crate) fn read_exact_at(file: &File, buffer: &mut [u8], at: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, buffer, at)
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
    let id = |metadata: io::Result<fs::Metadata>| metadata.ok().map(|it| (it.dev(), it.ino()));
    id(file.metadata()).is_some_and(|open| Some(open) == id(fs::metadata(path)))
}

/// Whether the file is known to be on a disk of this machine, where a lock call cannot hang.
pub(crate) fn is_local(file: &File) -> bool {
    let mut info = std::mem::MaybeUninit::<libc::statfs>::uninit();
    // SAFETY: the descriptor is open, and a call that succeeds has filled `info`.
    let info = unsafe {
        if libc::fstatfs(file.as_raw_fd(), info.as_mut_ptr()) != 0 {
            return false;
        }
        info.assume_init()
    };
    #[cfg(any(target_os = "linux", target_os = "android"))]
    {
        /// ext2 to ext4, Btrfs, XFS, F2FS, tmpfs, overlayfs and ZFS.
        const LOCAL: [u32; 7] = [
            0xef53,
            0x9123_683e,
            0x5846_5342,
            0xf2f5_2010,
            0x0102_1994,
            0x794c_7630,
            0x2fc1_2fc1,
        ];
        LOCAL.contains(&(info.f_type as u32))
    }
    #[cfg(not(any(target_os = "linux", target_os = "android")))]
    {
        info.f_flags as u64 & libc::MNT_LOCAL as u64 != 0
    }
}

/// Has the disk read ahead of the hash, if the file is not in memory.
pub(crate) fn read_ahead(map: &Mmap) {
    let _ = map.advise(Advice::Sequential);
    // Linux then reads 2 MiB at a time. Asking for the whole file with `WillNeed` is slower.
    #[cfg(target_os = "linux")]
    let _ = map.advise(Advice::HugePage);
}

/// Whether a failed rename is worth another try.
pub(crate) fn is_held_by_another(_error: &io::Error) -> bool {
    false
}
