//! The hook: a `vkGetInstanceProcAddr` through which every pipeline is cached.

use pipewarm_hook::{Hook, NotReplayed, Settings};
use pipewarm_store::internal::sync::{Rank, RwLock};

use crate::arguments::{Output, borrow, non_null, null_argument, take};
use crate::options::{self, PipewarmOptions};
use crate::report::{OwnedReport, PipewarmReport};
use crate::result::{Fallible, PipewarmResult, call};
use crate::sized::{Extensible, OutStruct};
use crate::vulkan::GetInstanceProcAddr;

/// Asks a hook what it has done, and tells it when to save. It covers every device made through the
/// hook, and may be used before the first and after the last.
pub struct PipewarmHook {
    pub(crate) inner: Hook,
    /// Every report that was given out is kept, since C may still hold its strings.
    reports: RwLock<Vec<OwnedReport>>,
}

/// For PipewarmHookCounts.not_replayed_reason: replay was off, paused or cancelled.
pub const PIPEWARM_NOT_REPLAYED_OFF: u32 = 1;
/// For PipewarmHookCounts.not_replayed_reason: the choice of labels left it out.
pub const PIPEWARM_NOT_REPLAYED_LEFT_OUT: u32 = 2;
/// For PipewarmHookCounts.not_replayed_reason: its recipe does not fit the device.
pub const PIPEWARM_NOT_REPLAYED_UNSUPPORTED: u32 = 3;
/// For PipewarmHookCounts.not_replayed_reason: its recipe is damaged, or the driver failed on it.
pub const PIPEWARM_NOT_REPLAYED_FAILED: u32 = 4;
/// For PipewarmHookCounts.not_replayed_reason: the crash guard kept it out.
pub const PIPEWARM_NOT_REPLAYED_CRASHED: u32 = 5;
/// For PipewarmHookCounts.not_replayed_reason: the folder is full or read-only.
pub const PIPEWARM_NOT_REPLAYED_CANNOT_SAVE: u32 = 6;

/// The pipelines that the program has created through a hook. No driver's feedback is needed.
#[repr(C)]
pub struct PipewarmHookCounts {
    /// sizeof(PipewarmHookCounts), set by the caller.
    pub size: u32,
    /// Zero.
    pub reserved: u32,
    /// How many were created, libraries included.
    pub pipelines: u64,
    /// How many of them a shard already had.
    pub from_shards: u64,
    /// How many went through no shard: the program's seeded cache was used, or the call was passed
    /// through.
    pub unsharded: u64,
    /// The time spent creating them all, added up over all threads.
    pub time_ns: u64,
    /// The part of that time spent on those that did not come from a shard.
    pub compile_time_ns: u64,
    /// How many could not be recorded, and so will not be compiled ahead.
    pub unrecorded: u64,
    /// The sType of the latest structure that kept one from being recorded, or 0.
    pub unrecorded_structure: i64,
    /// How many the program compiled since no run had recorded them. Each pipeline that it compiled
    /// has this cause or one of the next four, unless it went through a cache that it had seeded.
    pub never_recorded: u64,
    /// How many it compiled since replay left them alone.
    pub not_replayed: u64,
    /// How many it compiled before replay had got to them.
    pub replay_too_late: u64,
    /// How many it compiled although replay or an earlier run had.
    pub replay_missed: u64,
    /// How many it compiled since no shard can hold them, such as fast links.
    pub not_cacheable: u64,
    /// The PIPEWARM_NOT_REPLAYED_* reason for the latest that was not replayed, or 0.
    pub not_replayed_reason: u64,
    /// How many of `from_shards` it first had to wait for, since replay was still compiling them.
    pub waited_for_replay: u64,
}

// SAFETY: the members are integers, with no padding.
unsafe impl Extensible for PipewarmHookCounts {}

/// Replaces `*get_instance_proc_addr`, the loader's, with one to hand to volkInitializeCustom or to
/// Vulkan-Hpp's dispatcher. Every device made through it keeps its pipelines in shards, from
/// vkCreateDevice to vkDestroyDevice, so there is nothing to close. New shards are saved within
/// three seconds, unless `options` say otherwise.
///
/// On failure the pointer is left as it was, and the program can go on with it. `hook` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook(
    get_instance_proc_addr: *mut GetInstanceProcAddr,
    options: *const PipewarmOptions,
    hook: *mut *mut PipewarmHook,
) -> PipewarmResult {
    // SAFETY: the header asks that each pointer is null or valid.
    call(|| unsafe { install(get_instance_proc_addr, options, Ok, hook) })
}

/// # Safety
///
/// Each pointer is null or valid, as the header defines it.
pub(crate) unsafe fn install(
    get_instance_proc_addr: *mut GetInstanceProcAddr,
    options: *const PipewarmOptions,
    change: impl FnOnce(Settings) -> Fallible<Settings>,
    hook: *mut *mut PipewarmHook,
) -> Fallible<()> {
    // SAFETY: the caller promises null or valid pointers, and a real `vkGetInstanceProcAddr`.
    unsafe {
        let output = Output::new(hook, "hook").ok();
        let place = non_null(get_instance_proc_addr, "get_instance_proc_addr")?;
        let functions = ash::StaticFn {
            get_instance_proc_addr: place
                .read()
                .ok_or_else(|| null_argument("*get_instance_proc_addr"))?,
        };
        let settings = change(Settings::new(&options::read(options, "options")?))?;
        let (entry, inner) = pipewarm_hook::hook(ash::Entry::from_static_fn(functions), settings)?;
        place.write(Some(entry.static_fn().get_instance_proc_addr));
        if let Some(output) = output {
            let reports = RwLock::new(Rank::CField, Vec::new());
            output.set(PipewarmHook { inner, reports });
        }
        Ok(())
    }
}

/// Fills in what opening found for the latest device, or gives NOT_READY before the first. The
/// strings last until pipewarm_hook_release.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_report(
    hook: *const PipewarmHook,
    report: *mut PipewarmReport,
) -> PipewarmResult {
    call(|| {
        // SAFETY: the header asks that `hook` and `report` are null or valid.
        let (hook, to) = unsafe { (borrow(hook, "hook")?, OutStruct::new(report, "report")?) };
        let Some(latest) = hook.inner.report() else {
            return Ok(PipewarmResult::NotReady);
        };
        let mut kept = hook.reports.write();
        if !kept.last().is_some_and(|last| last.same_open(&latest)) {
            kept.push(OwnedReport::new(&latest));
        }
        to.fill(kept[kept.len() - 1].to_c());
        Ok(PipewarmResult::Ok)
    })
}

/// Fills in what the program has created so far.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_counts(
    hook: *const PipewarmHook,
    counts: *mut PipewarmHookCounts,
) -> PipewarmResult {
    // SAFETY: the header asks that `hook` and `counts` are null or valid.
    call(|| unsafe {
        let totals = borrow(hook, "hook")?.inner.counts();
        OutStruct::new(counts, "counts")?.fill(PipewarmHookCounts {
            size: 0,
            reserved: 0,
            pipelines: totals.pipelines,
            from_shards: totals.from_shards,
            unsharded: totals.unsharded,
            time_ns: totals.time.as_nanos() as u64,
            compile_time_ns: totals.compile_time.as_nanos() as u64,
            unrecorded: totals.unrecorded,
            unrecorded_structure: totals.unrecorded_structure.unwrap_or(0).into(),
            never_recorded: totals.never_recorded,
            not_replayed: totals.not_replayed,
            replay_too_late: totals.replay_too_late,
            replay_missed: totals.replay_missed,
            not_cacheable: totals.not_cacheable,
            not_replayed_reason: totals.not_replayed_reason.map_or(0, reason_number).into(),
            waited_for_replay: totals.waited_for_replay,
        });
        Ok(())
    })
}

fn reason_number(reason: NotReplayed) -> u32 {
    match reason {
        NotReplayed::Off => PIPEWARM_NOT_REPLAYED_OFF,
        NotReplayed::LeftOut => PIPEWARM_NOT_REPLAYED_LEFT_OUT,
        NotReplayed::Unsupported => PIPEWARM_NOT_REPLAYED_UNSUPPORTED,
        NotReplayed::Crashed => PIPEWARM_NOT_REPLAYED_CRASHED,
        NotReplayed::CannotSave => PIPEWARM_NOT_REPLAYED_CANNOT_SAVE,
        _ => PIPEWARM_NOT_REPLAYED_FAILED,
    }
}

/// As pipewarm_cache_confirm, for every device.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_confirm(hook: *mut PipewarmHook) -> PipewarmResult {
    // SAFETY: the header asks that `hook` is null or valid.
    call(|| unsafe { borrow(hook, "hook") }.map(|hook| hook.inner.confirm()))
}

/// Saves what is new now, as a pause callback should. Other threads may go on compiling. Succeeds
/// with OK, UNCHANGED or SKIPPED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_flush(hook: *mut PipewarmHook) -> PipewarmResult {
    // SAFETY: the header asks that `hook` is null or valid.
    call(|| Ok(unsafe { borrow(hook, "hook") }?.inner.flush()?))
}

/// Ends this object. The hook itself goes on working.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_release(hook: *mut PipewarmHook) -> PipewarmResult {
    // SAFETY: the header asks for a live `hook` that no other call is using.
    call(|| unsafe { take(hook, "hook") }.map(drop))
}
