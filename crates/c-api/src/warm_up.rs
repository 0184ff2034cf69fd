//! Running the engine's callback over a list's keys.

use std::ffi::c_void;

use pipewarm_ash::{Progress, WarmUp, WarmUpList};

use crate::arguments::{Output, borrow, null_argument, take};
use crate::logging::UserData;
use crate::result::{PipewarmResult, call};
use crate::sized::{Extensible, OutStruct};
use crate::warm_up_list::PipewarmWarmUpList;

/// Pipelines being compiled ahead of their use. End it before the cache that they go into.
pub struct PipewarmWarmUp {
    pub(crate) inner: WarmUp,
}

/// Creates the pipeline for `key`, and returns 0, as VK_SUCCESS is. Any other value is logged and
/// counted as a failure, and the rest go on. The key is valid during the call; copy it out, since
/// it may not be aligned.
///
/// pipewarm's threads call it, several at once. It must not wait for its warm-up, or end it.
pub type PipewarmWarmUpCallback = Option<
    unsafe extern "C" fn(user_data: *mut c_void, key: *const c_void, key_size: usize) -> i32,
>;

/// How far a warm-up has come.
#[repr(C)]
pub struct PipewarmProgress {
    /// sizeof(PipewarmProgress), set by the caller.
    pub size: u32,
    /// 1 once the threads have stopped. If `done` is then below `total`, it was cancelled.
    pub finished: u32,
    /// The number of keys.
    pub total: u64,
    /// Keys that have been run, the failed ones included.
    pub done: u64,
    /// Keys whose callback did not return 0.
    pub failed: u64,
}

// SAFETY: the members are integers, with no padding.
unsafe impl Extensible for PipewarmProgress {}

impl From<Progress> for PipewarmProgress {
    fn from(progress: Progress) -> Self {
        Self {
            size: 0,
            finished: progress.finished.into(),
            total: progress.total as u64,
            done: progress.done as u64,
            failed: progress.failed as u64,
        }
    }
}

/// Calls `callback` once for each key that the list has now, in order, on at most `threads`
/// threads; 0 means half of the machine's. It returns at once, and needs the list no further.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_warm_up_start(
    list: *const PipewarmWarmUpList,
    threads: u32,
    callback: PipewarmWarmUpCallback,
    user_data: *mut c_void,
    warm_up: *mut *mut PipewarmWarmUp,
) -> PipewarmResult {
    let keys = WarmUpList::keys;
    // SAFETY: the header asks that `list` and `warm_up` are null or valid.
    unsafe { start(list, keys, threads, callback, user_data, warm_up) }
}

/// As pipewarm_warm_up_start, for the keys last used at most `days` ago and the shipped ones: what a
/// compaction should keep.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_warm_up_start_recent(
    list: *const PipewarmWarmUpList,
    days: u32,
    threads: u32,
    callback: PipewarmWarmUpCallback,
    user_data: *mut c_void,
    warm_up: *mut *mut PipewarmWarmUp,
) -> PipewarmResult {
    let keys = |list: &WarmUpList| list.keys_used_within(days);
    // SAFETY: the header asks that `list` and `warm_up` are null or valid.
    unsafe { start(list, keys, threads, callback, user_data, warm_up) }
}

/// # Safety
///
/// Each pointer is null or valid, as the header defines it.
unsafe fn start(
    list: *const PipewarmWarmUpList,
    keys: impl FnOnce(&WarmUpList) -> Vec<Vec<u8>>,
    threads: u32,
    callback: PipewarmWarmUpCallback,
    user_data: *mut c_void,
    warm_up: *mut *mut PipewarmWarmUp,
) -> PipewarmResult {
    call(|| {
        // SAFETY: the caller promises a writable `warm_up` and a live `list`, unless they are null.
        let (output, list) = unsafe { (Output::new(warm_up, "warm_up")?, borrow(list, "list")?) };
        let callback = callback.ok_or_else(|| null_argument("callback"))?;
        let (keys, user_data) = (keys(&list.inner.read()), UserData(user_data));
        let inner = WarmUp::start(keys, threads as usize, move |key| {
            // This captures the whole `UserData`, since the pointer in it is not `Send`.
            let user_data = &user_data;
            // SAFETY: the engine's callback is valid until the warm-up has stopped.
            match unsafe { callback(user_data.0, key.as_ptr().cast(), key.len()) } {
                0 => Ok(()),
                code => Err(format!("the callback returned {code}")),
            }
        });
        output.set(PipewarmWarmUp { inner });
        Ok(())
    })
}

/// Fills in how far it has come.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_warm_up_progress(
    warm_up: *const PipewarmWarmUp,
    progress: *mut PipewarmProgress,
) -> PipewarmResult {
    // SAFETY: the header asks that `warm_up` and `progress` are null or valid.
    call(|| unsafe {
        let now = borrow(warm_up, "warm_up")?.inner.progress();
        OutStruct::new(progress, "progress")?.fill(now.into());
        Ok(())
    })
}

/// Starts no more keys, and returns at once. What has been compiled stays in the cache.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_warm_up_cancel(warm_up: *mut PipewarmWarmUp) -> PipewarmResult {
    // SAFETY: the header asks that `warm_up` is null or valid.
    call(|| unsafe { borrow(warm_up, "warm_up") }.map(|warm_up| warm_up.inner.cancel()))
}

/// Blocks until the threads have stopped. The callback is never called after that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_warm_up_wait(warm_up: *mut PipewarmWarmUp) -> PipewarmResult {
    // SAFETY: the header asks that `warm_up` is null or valid.
    call(|| unsafe { borrow(warm_up, "warm_up") }.map(|warm_up| _ = warm_up.inner.wait()))
}

/// Cancels, waits for the keys that are running, and ends the warm-up.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_warm_up_destroy(warm_up: *mut PipewarmWarmUp) -> PipewarmResult {
    // SAFETY: the header asks for a live `warm_up` that no other call is using.
    call(|| unsafe { take(warm_up, "warm_up") }.map(drop))
}
