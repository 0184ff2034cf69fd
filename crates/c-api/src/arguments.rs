//! Pointers from C, checked for null. Each `name` is the argument's in the header.

use std::ffi::{CStr, CString, c_char};
use std::path::{Path, PathBuf};
use std::ptr::{self, NonNull};
use std::slice;

use crate::result::{Failure, Fallible, c_string};

pub(crate) fn null_argument(name: &str) -> Failure {
    Failure::invalid(format!("`{name}` is null"))
}

pub(crate) fn non_null<T>(pointer: *const T, name: &str) -> Fallible<NonNull<T>> {
    NonNull::new(pointer.cast_mut()).ok_or_else(|| null_argument(name))
}

/// # Safety
///
/// `pointer` is null, or an object that is not ended during `'a`.
pub(crate) unsafe fn borrow<'a, T: Sync>(pointer: *const T, name: &str) -> Fallible<&'a T> {
    // SAFETY: the caller promises an object that lives for `'a`, and null was refused.
    Ok(unsafe { non_null(pointer, name)?.as_ref() })
}

/// # Safety
///
/// `pointer` is null, or came from [`Output::set`] and is used by nobody from now on.
pub(crate) unsafe fn take<T: Send>(pointer: *mut T, name: &str) -> Fallible<T> {
    // SAFETY: the caller promises a box from `Output::set` that nothing else will use.
    Ok(*unsafe { Box::from_raw(non_null(pointer, name)?.as_ptr()) })
}

/// An output parameter for a new object. It holds null until it is set.
pub(crate) struct Output<T>(NonNull<*mut T>);

impl<T> Output<T> {
    /// # Safety
    ///
    /// `pointer` is null, or can be written for as long as the result is kept.
    pub(crate) unsafe fn new(pointer: *mut *mut T, name: &str) -> Fallible<Self> {
        let pointer = non_null(pointer, name)?;
        // SAFETY: the caller promises a writable pointer, and null was refused.
        unsafe { pointer.write(ptr::null_mut()) };
        Ok(Self(pointer))
    }

    pub(crate) fn set(self, object: T) {
        // SAFETY: the caller of `new` promised that the pointer stays writable.
        unsafe { self.0.write(Box::into_raw(Box::new(object))) };
    }
}

/// # Safety
///
/// `pointer` is null, or has `count` elements that stay unchanged during `'a`.
pub(crate) unsafe fn array<'a, T>(
    pointer: *const T,
    count: usize,
    name: &str,
) -> Fallible<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    }
    if count > isize::MAX as usize / size_of::<T>() {
        return Err(Failure::invalid(format!(
            "`{name}` cannot have {count} elements"
        )));
    }
    // SAFETY: the caller promises `count` elements, and their size was checked.
    Ok(unsafe { slice::from_raw_parts(non_null(pointer, name)?.as_ptr(), count) })
}

/// # Safety
///
/// `pointer` is null, or a string that stays unchanged during `'a`.
pub(crate) unsafe fn text<'a>(pointer: *const c_char, name: &str) -> Fallible<&'a str> {
    // SAFETY: the caller promises null or a C string.
    let text = unsafe { CStr::from_ptr(non_null(pointer, name)?.as_ptr()) };
    text.to_str()
        .map_err(|_| Failure::invalid(format!("`{name}` is not UTF-8: {text:?}")))
}

/// # Safety
///
/// `pointer` is null, or a string.
#[cfg(unix)]
pub(crate) unsafe fn path(pointer: *const c_char, name: &str) -> Fallible<PathBuf> {
    use std::os::unix::ffi::OsStrExt;
    // SAFETY: the caller promises null or a C string.
    let bytes = unsafe { CStr::from_ptr(non_null(pointer, name)?.as_ptr()) }.to_bytes();
    Ok(std::ffi::OsStr::from_bytes(bytes).into())
}

/// # Safety
///
/// `pointer` is null, or a string.
#[cfg(not(unix))]
pub(crate) unsafe fn path(pointer: *const c_char, name: &str) -> Fallible<PathBuf> {
    // SAFETY: the caller promises null or a C string.
    unsafe { text(pointer, name) }.map(PathBuf::from)
}

pub(crate) fn c_path(path: &Path) -> CString {
    if cfg!(unix) {
        c_string(path.as_os_str().as_encoded_bytes())
    } else {
        c_string(path.to_string_lossy().as_bytes())
    }
}

/// Refuses bits that a later release may give a meaning.
pub(crate) fn known_bits(bits: u32, known: u32, name: &str) -> Fallible<u32> {
    match bits & !known {
        0 => Ok(bits),
        unknown => Err(Failure::invalid(format!(
            "`{name}` has bits that this release does not know: {unknown:#x}"
        ))),
    }
}
