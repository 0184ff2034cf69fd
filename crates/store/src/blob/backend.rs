//! The interface through which a session reads the live cache.

use std::alloc::{self, Layout};

use pipewarm_core::identity::DeviceIdentity;

use crate::Error;
use crate::miss::Miss;
use crate::sys;

/// Checks a payload's own header against the device: after loading, and before writing.
pub type PayloadCheck = fn(&[u8], &DeviceIdentity) -> Result<(), Miss>;

/// The live cache. A session makes one call at a time, from any thread.
pub trait Backend: Send + Sync {
    /// `None` if nothing is new since the load or the last [`Backend::saved`]. Otherwise a number
    /// that stays the same while nothing more is added.
    fn poll(&mut self) -> Result<Option<u64>, Error>;

    /// Reads at least what the last [`Backend::poll`] found.
    fn read(&mut self) -> Result<Snapshot, Error>;

    /// Merges what [`Backend::read`] gave with a verified payload, leaving the live cache alone.
    fn merge(&mut self, own: Vec<u8>, stored: &[u8]) -> Result<Merged, Error>;

    /// What the last [`Backend::read`] gave is now on disk.
    fn saved(&mut self);

    /// No read will follow the last [`Backend::poll`], so the data that it kept can be freed.
    fn idle(&mut self) {}

    /// Whether [`Backend::read`] has the driver merge caches, which the crash guard then covers.
    fn read_merges(&self) -> bool {
        false
    }

    /// Whether the cache may be read only while no other thread uses it.
    fn needs_exclusive_access(&self) -> bool {
        false
    }
}

/// What [`Backend::read`] gives.
pub struct Snapshot {
    /// The payload.
    pub data: Vec<u8>,
    /// Whether every later read will include all of `data`. If not, the next save merges the file.
    pub repeatable: bool,
}

/// What [`Backend::merge`] gives.
pub enum Merged {
    /// Both payloads in one.
    Both(Vec<u8>),
    /// The live payload alone, and why the driver would not take the stored one.
    Refused(Vec<u8>, Miss),
}

/// A payload no longer than this is only headers: wgpu's, Vulkan's and a driver's count of entries.
pub const MAX_EMPTY_LEN: usize = 128;

/// Whether a cache that has gone from one size to the other holds nothing new.
///
/// On RADV 25 a hit can make the driver's table grow, which reorders the entries and changes the
/// padding between them. The allowance has no room for a pipeline's key and code, and is next to
/// nothing for an empty cache. A larger drift costs a needless save, and loses nothing.
pub fn same_size(before: usize, now: usize) -> bool {
    before.abs_diff(now) <= (before / 32).min(48)
}

/// Allocates a buffer for a driver to write into.
///
/// It is zeroed because some drivers write less than they claim, and fallible because the length
/// comes from the driver.
pub fn zeroed(len: usize) -> Result<Vec<u8>, Error> {
    if len == 0 {
        return Ok(Vec::new());
    }
    let too_large = || Error::driver(format!("there is no memory for its {len} bytes of data"));
    let layout = Layout::array::<u8>(len).map_err(|_| too_large())?;
    // SAFETY: the layout's size is not zero.
    let pointer = unsafe { alloc::alloc_zeroed(layout) };
    if pointer.is_null() {
        return Err(too_large());
    }
    // SAFETY: the global allocator gave `len` initialised bytes, with the layout of a `Vec<u8>`.
    let mut buffer = unsafe { Vec::from_raw_parts(pointer, len, len) };
    sys::advice::prefer_huge_pages(&mut buffer);
    Ok(buffer)
}
