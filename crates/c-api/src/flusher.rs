//! Saving from a pause callback.

use pipewarm_ash::Flusher;
use pipewarm_store::internal::sync::{Rank, RwLock};

use crate::arguments::{Output, borrow, take};
use crate::cache::PipewarmCache;
use crate::result::{PipewarmResult, call};
use crate::shards::PipewarmShardedCache;
use crate::warm_up_list::PipewarmWarmUpList;

/// Saves one cache, or one warm-up list, from a pause callback. It may be made before that is
/// opened and kept after it is closed, and does not keep it open.
pub struct PipewarmFlusher {
    target: RwLock<Flusher>,
}

/// Makes a flusher with nothing attached.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_flusher_create(
    flusher: *mut *mut PipewarmFlusher,
) -> PipewarmResult {
    call(|| {
        let target = RwLock::new(Rank::CField, Flusher::default());
        // SAFETY: the header asks that `flusher` is null or valid.
        unsafe { Output::new(flusher, "flusher") }?.set(PipewarmFlusher { target });
        Ok(())
    })
}

/// Has the flusher save this cache, in place of whatever it had.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_flusher_attach_cache(
    flusher: *mut PipewarmFlusher,
    cache: *const PipewarmCache,
) -> PipewarmResult {
    // SAFETY: the header asks that `flusher` and `cache` are null or valid.
    call(|| unsafe {
        *borrow(flusher, "flusher")?.target.write() = borrow(cache, "cache")?.flusher.clone();
        Ok(())
    })
}

/// Has the flusher save this sharded cache, in place of whatever it had.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_flusher_attach_sharded_cache(
    flusher: *mut PipewarmFlusher,
    cache: *const PipewarmShardedCache,
) -> PipewarmResult {
    // SAFETY: the header asks that `flusher` and `cache` are null or valid.
    call(|| unsafe {
        *borrow(flusher, "flusher")?.target.write() = borrow(cache, "cache")?.inner.flusher();
        Ok(())
    })
}

/// Has the flusher save this list, in place of whatever it had.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_flusher_attach_list(
    flusher: *mut PipewarmFlusher,
    list: *const PipewarmWarmUpList,
) -> PipewarmResult {
    // SAFETY: the header asks that `flusher` and `list` are null or valid.
    call(|| unsafe {
        let target = borrow(list, "list")?.inner.read().flusher();
        *borrow(flusher, "flusher")?.target.write() = target;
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
        // SAFETY: the header asks that `flusher` is null or valid.
        let target = unsafe { borrow(flusher, "flusher") }?.target.read().clone();
        Ok(target.flush()?)
    })
}

/// Ends the flusher, without saving.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_flusher_destroy(flusher: *mut PipewarmFlusher) -> PipewarmResult {
    // SAFETY: the header asks for a live `flusher` that no other call is using.
    call(|| unsafe { take(flusher, "flusher") }.map(drop))
}
