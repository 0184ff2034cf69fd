//! Hints to the Linux kernel. An older kernel refuses some of them, which changes only speed.

use std::fs::File;
use std::io;

use memmap2::Mmap;

/// Spares a large buffer most of its page faults.
pub(crate) fn prefer_huge_pages(buffer: &mut [u8]) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = buffer.as_ptr().align_offset(HUGE_PAGE);
    if let Some(aligned) = buffer.get_mut(skipped..) {
        let len = aligned.len() - aligned.len() % HUGE_PAGE;
        // SAFETY: the range lies inside `buffer`, and this advice leaves its contents as they are.
        unsafe { libc::madvise(aligned.as_mut_ptr().cast(), len, libc::MADV_HUGEPAGE) };
    }
}

/// Lets the disk start on what has been written, so that the final `fsync` has less to wait for.
pub(crate) fn start_writeback(file: &File) {
    // Android's libc has the call only from API level 26.
    #[cfg(target_os = "linux")]
    // SAFETY: the descriptor is open, and the call touches no memory of ours.
    unsafe {
        use std::os::fd::AsRawFd;
        libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE);
    }
    let _ = file;
}

/// Maps a range's pages in one call. A disk error comes back from here, where touching the pages
/// would raise `SIGBUS`.
pub(crate) fn populate(map: &Mmap, at: usize, len: usize) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    match map.advise_range(memmap2::Advice::PopulateRead, at, len) {
        Err(error) if error.raw_os_error() == Some(libc::EFAULT) => {
            return Err(io::Error::other("the disk failed while it was being read"));
        }
        _ => {}
    }
    let _ = (map, at, len);
    Ok(())
}
