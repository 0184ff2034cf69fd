//! Saving from a pause callback.

use std::sync::RwLock;

use pipewarm_ash::Flusher;

use crate::arguments::{Output, borrow, exclusive, shared, take};
use crate::cache::PipewarmCache;
use crate::result::{PipewarmResult, call};
use crate::shards::PipewarmShardedCache;
use crate::warm_up_list::PipewarmWarmUpList;

/// Saves one cache, or one warm-up list, from a pause callback. It may be made before that is
/// opened and kept after it is closed, and does not keep it open.
#[derive(Default)]
pub struct PipewarmFlusher {
    target: RwLock<Flusher>,
}

/// Makes a flusher with nothing attached.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_flusher_create(
    flusher: *mut *mut PipewarmFlusher,
) -> PipewarmResult {
    call(|| {
        // SAFETY: the header's rules.
        unsafe { Output::new(flusher, "flusher") }?.give(PipewarmFlusher::default());
        Ok(())
    })
}

/// Has the flusher save this cache, in place of whatever it had.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_flusher_attach_cache(
    flusher: *mut PipewarmFlusher,
    cache: *const PipewarmCache,
) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| unsafe {
        *exclusive(&borrow(flusher, "flusher")?.target) = borrow(cache, "cache")?.flusher.clone();
        Ok(())
    })
}

/// Has the flusher save this sharded cache, in place of whatever it had.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_flusher_attach_sharded_cache(
    flusher: *mut PipewarmFlusher,
    cache: *const PipewarmShardedCache,
) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| unsafe {
        *exclusive(&borrow(flusher, "flusher")?.target) = borrow(cache, "cache")?.inner.flusher();
        Ok(())
    })
}

/// Has the flusher save this list, in place of whatever it had.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_flusher_attach_list(
    flusher: *mut PipewarmFlusher,
    list: *const PipewarmWarmUpList,
) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let target = shared(&borrow(list, "list")?.inner).flusher();
        *exclusive(&borrow(flusher, "flusher")?.target) = target;
        Ok(())
    })
}

/// Saves what is new: from any thread and in any state, also during a merge or a close, but not
/// from a signal handler. After OK or UNCHANGED, all that was compiled before the call is on disk.
/// Where it cannot save it returns an error: CLOSED, SAVING_OFF, NEEDS_EXCLUSIVE_ACCESS, BUSY, or
/// that of the save itself.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_flusher_flush(flusher: *mut PipewarmFlusher) -> PipewarmResult {
    call(|| {
        // SAFETY: the header's rules.
        let target = shared(&unsafe { borrow(flusher, "flusher") }?.target).clone();
        Ok(target.flush()?)
    })
}

/// Ends the flusher, without saving.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_flusher_destroy(flusher: *mut PipewarmFlusher) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| unsafe { take(flusher, "flusher") }.map(drop))
}
