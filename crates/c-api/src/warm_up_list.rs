//! The keys of the pipelines that an app uses.

use std::ffi::c_void;

use pipewarm_ash::WarmUpList;
use pipewarm_store::internal::sync::{Rank, RwLock};

use crate::arguments::{Output, array, borrow, take};
use crate::options::{self, PipewarmOptions};
use crate::report::{OwnedReport, PipewarmReport};
use crate::result::{PipewarmResult, call};
use crate::sized::OutStruct;

/// The keys of the pipelines that an app has used, in order of first use. A key is 1 to 256 bytes
/// that mean something to the engine alone. The list outlives a driver update and a new GPU.
pub struct PipewarmWarmUpList {
    pub(crate) inner: RwLock<WarmUpList>,
    report: OwnedReport,
}

/// Loads the list of this app and cache name. A missing or damaged file gives an empty list, and a
/// report that says why.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_warm_up_list_open(
    options: *const PipewarmOptions,
    list: *mut *mut PipewarmWarmUpList,
) -> PipewarmResult {
    // SAFETY: the header asks that `options` and `list` are null or valid.
    call(|| unsafe {
        let output = Output::new(list, "list")?;
        let list = WarmUpList::open(&options::read(options, "options")?)?;
        output.set(PipewarmWarmUpList {
            report: OwnedReport::new(list.report()),
            inner: RwLock::new(Rank::CObject, list),
        });
        Ok(())
    })
}

/// Fills in what opening found.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_warm_up_list_report(
    list: *const PipewarmWarmUpList,
    report: *mut PipewarmReport,
) -> PipewarmResult {
    // SAFETY: the header asks that `list` and `report` are null or valid.
    call(|| unsafe {
        OutStruct::new(report, "report")?.fill(borrow(list, "list")?.report.to_c());
        Ok(())
    })
}

/// Adds a list that ships with the game, given as its file's bytes, so that a first launch is
/// covered. Its keys run after the player's own, and are not saved. Fails with BAD_FILE if it is
/// not a sound list.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_warm_up_list_add_shipped(
    list: *mut PipewarmWarmUpList,
    file: *const c_void,
    file_size: usize,
) -> PipewarmResult {
    // SAFETY: the header asks that `list` and `file` are null or valid.
    call(|| unsafe {
        let file = array(file.cast(), file_size, "file")?;
        Ok(borrow(list, "list")?.inner.write().add_shipped(file)?)
    })
}

/// Notes that the engine uses this pipeline today. It is cheap enough for the render thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_warm_up_list_record(
    list: *mut PipewarmWarmUpList,
    key: *const c_void,
    key_size: usize,
) -> PipewarmResult {
    // SAFETY: the header asks that `list` and `key` are null or valid.
    call(|| unsafe {
        let key = array(key.cast(), key_size, "key")?;
        Ok(borrow(list, "list")?.inner.read().record(key)?)
    })
}

/// Writes the list, merged with what other processes have saved. Succeeds with OK, UNCHANGED or
/// SKIPPED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_warm_up_list_save(
    list: *mut PipewarmWarmUpList,
) -> PipewarmResult {
    // SAFETY: the header asks that `list` is null or valid.
    call(|| Ok(unsafe { borrow(list, "list") }?.inner.read().save()?))
}

/// Saves as pipewarm_warm_up_list_save does, and ends the list.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_warm_up_list_close(
    list: *mut PipewarmWarmUpList,
) -> PipewarmResult {
    // SAFETY: the header asks for a live `list` that no other call is using.
    call(|| Ok(unsafe { take(list, "list") }?.inner.into_inner().close()?))
}
