//! Structures that start with their size, so that a caller's may be shorter or longer than ours.

use std::ptr::NonNull;
use std::{mem, ptr, slice};

use crate::arguments::non_null;
use crate::result::{Failure, Fallible};

/// No structure will ever be larger, so a larger `size` is an uninitialised one.
const MAX_SIZE: usize = 1024;

/// # Safety
///
/// The type is `repr(C)`, starts with `size: u32`, has no padding, and is valid when zeroed. With
/// padding, a later field could land on bytes that an older caller never set.
pub(crate) unsafe trait Extensible: Sized {}

/// The caller's structure, and its size.
///
/// # Safety
///
/// `pointer` is null, or starts with a `u32`.
unsafe fn checked_size<T: Extensible>(
    pointer: *const T,
    name: &str,
) -> Fallible<(NonNull<u8>, usize)> {
    let pointer = non_null(pointer, name)?;
    // SAFETY: the caller promises a structure that starts with a `u32`.
    let size = unsafe { pointer.cast::<u32>().read() } as usize;
    // A size that is not a multiple of a pointer's would cut a pointer in two.
    if size == 0 || size > MAX_SIZE || !size.is_multiple_of(size_of::<usize>()) {
        return Err(Failure::invalid(format!(
            "`{name}->size` is {size}: set it to the structure's sizeof, {} in this release",
            size_of::<T>()
        )));
    }
    Ok((pointer.cast(), size))
}

/// Returns a copy in which the fields that the caller lacks are zero.
///
/// # Safety
///
/// `pointer` is null, or has as many initialised bytes as its `size` says. Any bytes make a `T`.
pub(crate) unsafe fn read<T: Extensible>(pointer: *const T, name: &str) -> Fallible<T> {
    // SAFETY: the caller promises as many initialised bytes as `size` says.
    let bytes = unsafe {
        let (start, size) = checked_size(pointer, name)?;
        slice::from_raw_parts(start.as_ptr(), size)
    };
    let (known, unknown) = bytes.split_at(bytes.len().min(size_of::<T>()));
    if let Some(at) = unknown.iter().position(|byte| *byte != 0) {
        return Err(Failure::invalid(format!(
            "`{name}` sets a field at byte {}, and this release knows {} bytes",
            known.len() + at,
            known.len()
        )));
    }
    // SAFETY: a zeroed `T` is valid, and `known` is no longer than it.
    unsafe {
        let mut value: T = mem::zeroed();
        ptr::copy_nonoverlapping(known.as_ptr(), (&raw mut value).cast(), known.len());
        Ok(value)
    }
}

/// A structure of the caller's to fill. Checking it first keeps a call from failing after its work.
pub(crate) struct OutStruct<T>(NonNull<T>, usize);

impl<T: Extensible> OutStruct<T> {
    /// # Safety
    ///
    /// `pointer` is null, or has as many bytes as its `size` says while the result is kept.
    pub(crate) unsafe fn new(pointer: *mut T, name: &str) -> Fallible<Self> {
        // SAFETY: the caller promises null or a structure that starts with its size.
        let (start, size) = unsafe { checked_size(pointer, name) }?;
        Ok(Self(start.cast(), size))
    }

    /// Leaves `size` as it is, and zeroes the fields that this release lacks.
    pub(crate) fn fill(self, value: T) {
        let (bytes, size) = (self.0.cast::<u8>().as_ptr(), self.1);
        // SAFETY: the caller of `new` promised `size` writable bytes, which were checked to hold a `u32`.
        unsafe {
            bytes.write_bytes(0, size);
            bytes.copy_from_nonoverlapping((&raw const value).cast(), size.min(size_of::<T>()));
            bytes.cast::<u32>().write(size as u32);
        }
    }
}
