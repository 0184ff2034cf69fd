//! Reading a program's create infos.

use std::ffi::c_void;
use std::{iter, slice};

use ash::vk;

/// No chain is longer. One that is has a cycle.
pub const MAX_CHAIN: usize = 512;

/// The structures in a `pNext` chain, and no more than [`MAX_CHAIN`].
///
/// # Safety
///
/// `next` is null or a valid chain, for `'a`.
pub unsafe fn chain<'a>(
    next: *const c_void,
) -> impl Iterator<Item = (vk::StructureType, *const u8)> + 'a {
    let mut next = next.cast::<vk::BaseInStructure>();
    iter::from_fn(move || {
        let at = next;
        // SAFETY: The caller's promise.
        let header = unsafe { at.as_ref() }?;
        next = header.p_next;
        Some((header.s_type, at.cast()))
    })
    .take(MAX_CHAIN)
}

/// # Safety
///
/// As for [`chain`].
pub unsafe fn find<'a, T: vk::TaggedStructure>(next: *const c_void) -> Option<&'a T> {
    // SAFETY: The caller's promise, and the tag says what the structure is.
    unsafe {
        let (_, at) = chain(next).find(|(s_type, _)| *s_type == T::STRUCTURE_TYPE)?;
        Some(&*at.cast())
    }
}

/// # Safety
///
/// `first` is null, or `count` is 0, or it points to `count` values, for `'a`.
pub unsafe fn list<'a, T>(first: *const T, count: u32) -> &'a [T] {
    if first.is_null() || count == 0 {
        return &[];
    }
    // SAFETY: The caller's promise.
    unsafe { slice::from_raw_parts(first, count as usize) }
}
