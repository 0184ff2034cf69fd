//! What an engine chooses about its files.

use std::ffi::c_char;
use std::time::Duration;

use pipewarm_ash::{Budget, Options};

use crate::arguments::{known_bits, path, text};
use crate::result::Fallible;
use crate::sized::{self, Extensible};

/// For PipewarmOptions.flags: load, and never write anything.
pub const PIPEWARM_OPTION_READ_ONLY: u32 = 0x1;
/// For PipewarmOptions.flags: extend the crash guard's span from the driver's reading of the file
/// until pipewarm_cache_confirm. This catches drivers that accept a cache and then die using it.
/// A pipewarm_cache_discard before then counts as such a death.
pub const PIPEWARM_OPTION_GUARD_UNTIL_CONFIRMED: u32 = 0x2;

/// Where an app's files go, and how they are kept. Only `size` and `app` are required.
///
/// In the environment, PIPEWARM_DISABLE=1 turns loading and saving off, and PIPEWARM_DIR replaces
/// `dir`.
#[repr(C)]
pub struct PipewarmOptions {
    /// sizeof(PipewarmOptions)
    pub size: u32,
    /// PIPEWARM_OPTION_* bits.
    pub flags: u32,
    /// The studio's name. Names are text and never paths.
    pub studio: *const c_char,
    /// The app's name: any that is not blank.
    pub app: *const c_char,
    /// Keeps this cache apart from the app's others: "editor", say. The default is "default".
    pub name: *const c_char,
    /// The folder for the app's folder. The default is `pipewarm` in the system's cache folder;
    /// Android has none, so pass Context.getCacheDir() there.
    pub dir: *const c_char,
    /// A new cache is started whenever this changes. Changed shaders are safe without it.
    pub content_version: u64,
    /// The longest that a save waits for other saves. The default is 10 s.
    pub lock_timeout_ms: u64,
    /// Saves on a background thread once the cache has stopped growing for this long, and at the
    /// latest after six such periods of growth. The default is no autosave.
    pub autosave_ms: u64,
    /// The largest cache file that is read or written. The default is 2 GiB.
    pub max_file_bytes: u64,
    /// The most that all of the app's caches take together. The default is 8 GiB.
    pub max_total_bytes: u64,
    /// The most files under one name, one for each GPU, driver and content version. The default
    /// is 32.
    pub max_identities: u64,
    /// How long an unused cache is kept. The default is 365 days.
    pub max_age_seconds: u64,
}

// SAFETY: the members are integers and an even number of pointers, with no padding.
unsafe impl Extensible for PipewarmOptions {}

/// # Safety
///
/// Each pointer is null or valid, as the header defines it.
pub(crate) unsafe fn read(pointer: *const PipewarmOptions, name: &str) -> Fallible<Options> {
    let field = |field| format!("{name}->{field}");
    // SAFETY: the caller promises a valid structure, whose strings are null or C strings.
    let (given, mut options) = unsafe {
        let given = sized::read(pointer, name)?;
        let studio = match given.studio.is_null() {
            true => "",
            false => text(given.studio, &field("studio"))?,
        };
        let mut options = Options::for_app(studio, text(given.app, &field("app"))?);
        if !given.name.is_null() {
            options = options.name(text(given.name, &field("name"))?);
        }
        if !given.dir.is_null() {
            options = options.dir(path(given.dir, &field("dir"))?);
        }
        (given, options)
    };
    if given.lock_timeout_ms != 0 {
        options = options.lock_timeout(Duration::from_millis(given.lock_timeout_ms));
    }
    if given.autosave_ms != 0 {
        options = options.autosave(Duration::from_millis(given.autosave_ms));
    }
    let known = PIPEWARM_OPTION_READ_ONLY | PIPEWARM_OPTION_GUARD_UNTIL_CONFIRMED;
    let flags = known_bits(given.flags, known, &field("flags"))?;
    Ok(options
        .content_version(given.content_version)
        .read_only(flags & PIPEWARM_OPTION_READ_ONLY != 0)
        .guard_until_confirmed(flags & PIPEWARM_OPTION_GUARD_UNTIL_CONFIRMED != 0)
        .budget(budget(&given)))
}

fn budget(given: &PipewarmOptions) -> Budget {
    let mut budget = Budget::default();
    if given.max_file_bytes != 0 {
        budget = budget.max_file_bytes(given.max_file_bytes);
    }
    if given.max_total_bytes != 0 {
        budget = budget.max_total_bytes(given.max_total_bytes);
    }
    if given.max_identities != 0 {
        budget = budget.max_identities(given.max_identities.try_into().unwrap_or(usize::MAX));
    }
    if given.max_age_seconds != 0 {
        budget = budget.max_age(Duration::from_secs(given.max_age_seconds));
    }
    budget
}

#[cfg(test)]
mod tests {
    use super::*;

    fn converted(given: &PipewarmOptions) -> String {
        // SAFETY: the structure is whole, and its strings are literals.
        format!("{:?}", unsafe { read(given, "options") }.unwrap())
    }

    #[test]
    fn every_field_reaches_its_option_and_zero_is_the_default() {
        let size = size_of::<PipewarmOptions>() as u32;
        assert_eq!(size as usize, 8 + 4 * size_of::<usize>() + 7 * 8);
        let least = PipewarmOptions {
            size,
            app: c"Game".as_ptr(),
            // SAFETY: zero is every field's default.
            ..unsafe { std::mem::zeroed() }
        };
        let expected = Options::for_app("", "Game");
        assert_eq!(converted(&least), format!("{expected:?}"));

        let all = PipewarmOptions {
            size,
            flags: PIPEWARM_OPTION_GUARD_UNTIL_CONFIRMED,
            studio: c"Studio".as_ptr(),
            app: c"Game".as_ptr(),
            name: c"editor".as_ptr(),
            dir: c"folder".as_ptr(),
            content_version: 1,
            lock_timeout_ms: 2,
            autosave_ms: 3,
            max_file_bytes: 4,
            max_total_bytes: 5,
            max_identities: 6,
            max_age_seconds: 7,
        };
        let budget = Budget::default()
            .max_file_bytes(4)
            .max_total_bytes(5)
            .max_identities(6)
            .max_age(Duration::from_secs(7));
        let expected = Options::for_app("Studio", "Game")
            .guard_until_confirmed(true)
            .name("editor")
            .dir("folder")
            .content_version(1)
            .lock_timeout(Duration::from_millis(2))
            .autosave(Duration::from_millis(3))
            .budget(budget);
        assert_eq!(converted(&all), format!("{expected:?}"));
    }
}
