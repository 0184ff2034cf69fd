//! The hook: a `vkGetInstanceProcAddr` through which every pipeline is cached.

use std::sync::RwLock;

use pipewarm_hook::{Hook, Settings};

use crate::arguments::{Output, borrow, exclusive, non_null, null, take};
use crate::options::{self, PipewarmOptions};
use crate::report::{KeptReport, PipewarmReport};
use crate::result::{Fallible, PipewarmResult, call};
use crate::sized::{Destination, Growable};
use crate::vulkan::GetInstanceProcAddr;

/// Asks a hook what it has done, and tells it when to save. It covers every device made through the
/// hook, and may be used before the first and after the last.
pub struct PipewarmHook {
    pub(crate) inner: Hook,
    /// Each that has been given out, since C may still hold its strings.
    reports: RwLock<Vec<KeptReport>>,
}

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
}

// SAFETY: integers, in an order that leaves no gap.
unsafe impl Growable for PipewarmHookCounts {}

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
    // SAFETY: the header's rules.
    call(|| unsafe { install(get_instance_proc_addr, options, Ok, hook) })
}

/// # Safety
///
/// The header's rules.
pub(crate) unsafe fn install(
    get_instance_proc_addr: *mut GetInstanceProcAddr,
    options: *const PipewarmOptions,
    change: impl FnOnce(Settings) -> Fallible<Settings>,
    hook: *mut *mut PipewarmHook,
) -> Fallible<()> {
    // SAFETY: the caller's promise, and the function is a Vulkan implementation's.
    unsafe {
        let output = Output::new(hook, "hook").ok();
        let place = non_null(get_instance_proc_addr, "get_instance_proc_addr")?;
        let functions = ash::StaticFn {
            get_instance_proc_addr: place
                .read()
                .ok_or_else(|| null("*get_instance_proc_addr"))?,
        };
        let settings = change(Settings::new(&options::read(options, "options")?))?;
        let (entry, inner) = pipewarm_hook::hook(ash::Entry::from_static_fn(functions), settings)?;
        place.write(Some(entry.static_fn().get_instance_proc_addr));
        if let Some(output) = output {
            let reports = RwLock::default();
            output.give(PipewarmHook { inner, reports });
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
        // SAFETY: the header's rules.
        let (hook, to) = unsafe { (borrow(hook, "hook")?, Destination::new(report, "report")?) };
        let Some(latest) = hook.inner.report() else {
            return Ok(PipewarmResult::NotReady);
        };
        let mut kept = exclusive(&hook.reports);
        if !kept.last().is_some_and(|last| last.is(&latest)) {
            kept.push(KeptReport::new(&latest));
        }
        to.fill(kept[kept.len() - 1].view());
        Ok(PipewarmResult::Ok)
    })
}

/// Fills in what the program has created so far.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_counts(
    hook: *const PipewarmHook,
    counts: *mut PipewarmHookCounts,
) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let ours = borrow(hook, "hook")?.inner.counts();
        Destination::new(counts, "counts")?.fill(PipewarmHookCounts {
            size: 0,
            reserved: 0,
            pipelines: ours.pipelines,
            from_shards: ours.from_shards,
            unsharded: ours.unsharded,
            time_ns: ours.time.as_nanos() as u64,
            compile_time_ns: ours.compile_time.as_nanos() as u64,
            unrecorded: ours.unrecorded,
            unrecorded_structure: ours.unrecorded_structure.unwrap_or(0).into(),
        });
        Ok(())
    })
}

/// As pipewarm_cache_confirm, for every device.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_confirm(hook: *mut PipewarmHook) -> PipewarmResult {
    call(|| {
        // SAFETY: the header's rules.
        unsafe { borrow(hook, "hook") }?.inner.confirm();
        Ok(())
    })
}

/// Saves what is new now, as a pause callback should. Other threads may go on compiling. Succeeds
/// with OK, UNCHANGED or SKIPPED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_flush(hook: *mut PipewarmHook) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| Ok(unsafe { borrow(hook, "hook") }?.inner.flush()?))
}

/// Ends this object. The hook itself goes on working.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_release(hook: *mut PipewarmHook) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| unsafe { take(hook, "hook") }.map(drop))
}
