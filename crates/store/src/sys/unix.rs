use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{
    DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown,
};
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

/// Creates the folder and its parents. A dangling link's target is created too, unless the target's
/// parent is also missing, which suggests an unmounted disk.
pub(crate) fn create_folder(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        // A folder that root left behind cannot be emptied, but its parent's owner can rename it.
        let closed = |it: fs::Metadata| it.mode() & 0o077 == 0;
        if !(is_left_by_root(path) && fs::symlink_metadata(path).is_ok_and(closed)) {
            return Ok(());
        }
        fs::rename(path, path.with_extension("left-by-root"))?;
    }
    let parent = path.parent().unwrap_or(path);
    if let Ok(target) = fs::read_link(path) {
        let target = parent.join(target);
        return create_one_folder(&target).map_err(|error| {
            let (link, target) = (path.display(), target.display());
            let message = format!("{link} is a link to {target}, which is gone: {error}");
            io::Error::new(error.kind(), message)
        });
    }
    if parent != path && !parent.is_dir() && !parent.is_file() {
        create_folder(parent)?;
    }
    create_one_folder(path)
}

fn create_one_folder(path: &Path) -> io::Result<()> {
    match DirBuilder::new().mode(0o700).create(path) {
        Err(_) if path.is_dir() => Ok(()),
        created => created.map(|()| {
            let flags = libc::O_DIRECTORY | libc::O_NOFOLLOW;
            if let Ok(folder) = OpenOptions::new().read(true).custom_flags(flags).open(path) {
                chown_to_folder_owner(&folder, path);
            }
        }),
    }
}

fn user() -> u32 {
    // SAFETY: the call takes nothing, and cannot fail.
    unsafe { libc::geteuid() }
}

fn parent_of(path: &Path) -> Option<fs::Metadata> {
    fs::metadata(path.parent()?).ok()
}

/// Gives a file that root has just created to the folder's owner, who could otherwise never replace
/// it.
pub(crate) fn chown_to_folder_owner(file: &File, path: &Path) {
    if user() == 0
        && let Some(folder) = parent_of(path).filter(|folder| folder.uid() != 0)
    {
        let _ = fchown(file, Some(folder.uid()), Some(folder.gid()));
    }
}

/// Whether root owns `path`, and this user owns its folder.
pub(crate) fn is_left_by_root(path: &Path) -> bool {
    user() != 0
        && fs::symlink_metadata(path).is_ok_and(|it| it.uid() == 0)
        && parent_of(path).is_some_and(|folder| folder.uid() == user())
}

pub(crate) fn write_at_start(file: &File, bytes: &[u8]) -> io::Result<()> {
    file.write_all_at(bytes, 0)
}

/// Whether a sync failed only because the file system has no such call. SMB refuses `F_FULLFSYNC`.
pub(crate) fn is_unsupported(error: &io::Error) -> bool {
    use libc::{EINVAL, ENOSYS, ENOTSUP, ENOTTY, EOPNOTSUPP};
    let codes = [EINVAL, ENOTSUP, EOPNOTSUPP, ENOTTY, ENOSYS].map(Some);
    error.kind() == io::ErrorKind::Unsupported || codes.contains(&error.raw_os_error())
}

/// Plain `fsync`. On macOS the standard library uses `F_FULLFSYNC` instead.
pub(crate) fn fsync(file: &File) -> io::Result<()> {
    // SAFETY: the descriptor is open, and the call touches no memory of ours.
    let failed = unsafe { libc::fsync(file.as_raw_fd()) } != 0;
    match io::Error::last_os_error() {
        error if failed && !is_unsupported(&error) => Err(error),
        _ => Ok(()),
    }
}

/// Lets everyone read a file that is to be shipped.
pub(crate) fn make_world_readable(path: &Path) -> io::Result<()> {
    fs::set_permissions(path, fs::Permissions::from_mode(0o644))
}

pub(crate) fn read_exact_at(file: &File, buffer: &mut [u8], at: u64) -> io::Result<()> {
    file.read_exact_at(buffer, at)
}

/// Makes a rename inside the folder durable.
pub(crate) fn sync_folder(path: &Path) -> io::Result<()> {
    let folder = File::open(path)?;
    match folder.sync_all() {
        Err(error) if is_unsupported(&error) => fsync(&folder),
        result => result,
    }
}

/// Whether `path` still names the open `file`.
pub(crate) fn is_same_file(file: &File, path: &Path) -> bool {
    let id = |metadata: io::Result<fs::Metadata>| metadata.ok().map(|it| (it.dev(), it.ino()));
    id(file.metadata()).is_some_and(|open| Some(open) == id(fs::metadata(path)))
}

/// Whether the file is known to be on a disk of this machine, where a lock call cannot hang.
pub(crate) fn is_local(file: &File) -> bool {
    // glibc's 32-bit `fstatfs` fails on a file system with more than 2^32 blocks or inodes.
    #[cfg(not(all(target_os = "linux", target_env = "gnu")))]
    use libc::{fstatfs, statfs};
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    use libc::{fstatfs64 as fstatfs, statfs64 as statfs};

    let mut info = std::mem::MaybeUninit::<statfs>::uninit();
    // SAFETY: the descriptor is open, and a call that succeeds has filled `info`.
    let info = unsafe {
        if fstatfs(file.as_raw_fd(), info.as_mut_ptr()) != 0 {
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

/// Only Windows refuses to replace a file that is open.
pub(crate) fn is_sharing_violation(_error: &io::Error) -> bool {
    false
}
