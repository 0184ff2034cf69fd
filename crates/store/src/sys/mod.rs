//! What differs between systems, behind one set of signatures.

#[cfg(unix)]
mod unix;
#[cfg(unix)]
pub(crate) use unix::*;

#[cfg(windows)]
mod windows;
#[cfg(windows)]
pub(crate) use windows::*;

#[cfg(any(target_os = "linux", target_os = "android"))]
pub(crate) mod advice;

/// Hints to the kernel that only Linux takes.
#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(crate) mod advice {
    pub(crate) fn prefer_huge_pages(_buffer: &mut [u8]) {}
    pub(crate) fn start_writeback(_file: &std::fs::File) {}
    pub(crate) fn populate(_map: &memmap2::Mmap, _at: usize, _len: usize) -> std::io::Result<()> {
        Ok(())
    }
}

pub(crate) mod module;
#[cfg_attr(unix, path = "process_unix.rs")]
#[cfg_attr(windows, path = "process_windows.rs")]
pub(crate) mod process;
pub(crate) mod thread;
pub(crate) mod thread_clock;
