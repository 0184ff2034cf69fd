//! The hook's recording and replay: their options, and a loading screen's say in them.

use std::ffi::c_char;
use std::time::Duration;

use pipewarm_hook::{Replay, ReplayProgress, Settings};

use crate::arguments::{borrow, known_bits, path};
use crate::hook::{self, PipewarmHook};
use crate::options::PipewarmOptions;
use crate::result::{Fallible, PipewarmResult, call};
use crate::sized::{self, Destination, Growable};
use crate::vulkan::GetInstanceProcAddr;

/// For PipewarmReplayOptions.flags: keep no recipes.
pub const PIPEWARM_REPLAY_NO_RECORDING: u32 = 0x1;
/// For PipewarmReplayOptions.flags: compile nothing ahead inside this program.
pub const PIPEWARM_REPLAY_OFF: u32 = 0x2;

/// How a hook records each pipeline's recipe, and compiles those that this driver has not. Only
/// `size` is required.
#[repr(C)]
pub struct PipewarmReplayOptions {
    /// sizeof(PipewarmReplayOptions)
    pub size: u32,
    /// PIPEWARM_REPLAY_* bits.
    pub flags: u32,
    /// The most disk that recipes take. The default is 256 MiB.
    pub max_recipe_bytes: u64,
    /// How long a recipe that no run uses is kept. The default is 180 days.
    pub max_recipe_age_seconds: u64,
    /// A file from `pipewarm merge-recipes` to replay too. It holds shaders, and is trusted as the
    /// game's own files are. If it is missing or damaged, that is logged.
    pub shipped_recipes: *const c_char,
    /// How many pipelines are compiled at once. The default is half of the machine's threads.
    pub threads: usize,
}

// SAFETY: integers, and two fields of a pointer's size, in an order that leaves no gap.
unsafe impl Growable for PipewarmReplayOptions {}

/// How far replay has come, on all of a hook's live devices.
#[repr(C)]
pub struct PipewarmReplayProgress {
    /// sizeof(PipewarmReplayProgress), set by the caller.
    pub size: u32,
    /// 1 once it has stopped for good. If `done` is then below `total`, it was cancelled.
    pub finished: u32,
    /// The pipelines that this driver had not compiled. It is 0 for the moment that counting takes.
    pub total: u64,
    /// Those that have been dealt with, the skipped and failed ones included.
    pub done: u64,
    /// Those that this device cannot make.
    pub skipped: u64,
    /// Those whose recipe is damaged, or on which the driver failed, now or by crashing before.
    pub failed: u64,
}

// SAFETY: integers, in an order that leaves no gap.
unsafe impl Growable for PipewarmReplayProgress {}

/// As pipewarm_hook, with other options for recording and replay than the defaults.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_with(
    get_instance_proc_addr: *mut GetInstanceProcAddr,
    options: *const PipewarmOptions,
    replay_options: *const PipewarmReplayOptions,
    hook: *mut *mut PipewarmHook,
) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| unsafe {
        hook::install(
            get_instance_proc_addr,
            options,
            |it| apply(replay_options, it),
            hook,
        )
    })
}

/// # Safety
///
/// The header's rules.
unsafe fn apply(given: *const PipewarmReplayOptions, mut settings: Settings) -> Fallible<Settings> {
    // SAFETY: the caller's promise.
    let given = unsafe { sized::read(given, "replay_options") }?;
    if !given.shipped_recipes.is_null() {
        // SAFETY: the same.
        settings = settings.shipped_recipes(unsafe {
            path(given.shipped_recipes, "replay_options->shipped_recipes")
        }?);
    }
    let flags = known_bits(
        given.flags,
        PIPEWARM_REPLAY_NO_RECORDING | PIPEWARM_REPLAY_OFF,
        "replay_options->flags",
    )?;
    Ok(settings
        .record(flags & PIPEWARM_REPLAY_NO_RECORDING == 0)
        .replay(flags & PIPEWARM_REPLAY_OFF == 0)
        .replay_threads(given.threads)
        .recipe_budget(
            given.max_recipe_bytes,
            Duration::from_secs(given.max_recipe_age_seconds),
        ))
}

/// # Safety
///
/// The header's rules.
unsafe fn steer(hook: *const PipewarmHook, action: impl FnOnce(&Replay)) -> PipewarmResult {
    call(|| {
        // SAFETY: the caller's promise.
        action(&unsafe { borrow(hook, "hook") }?.inner.replay());
        Ok(())
    })
}

/// Fills in how far replay has come. It starts in vkCreateDevice, and with no device it has finished.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_progress(
    hook: *const PipewarmHook,
    progress: *mut PipewarmReplayProgress,
) -> PipewarmResult {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let ReplayProgress {
            total,
            done,
            skipped,
            failed,
            finished,
            ..
        } = borrow(hook, "hook")?.inner.replay().progress();
        let ours = PipewarmReplayProgress {
            size: 0,
            finished: finished.into(),
            total,
            done,
            skipped,
            failed,
        };
        Destination::new(progress, "progress")?.fill(ours);
        Ok(())
    })
}

/// Blocks until replay has finished. During a pause, it blocks only until nothing is compiling.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_wait(hook: *const PipewarmHook) -> PipewarmResult {
    // SAFETY: the header's rules.
    unsafe { steer(hook, |replay| _ = replay.wait()) }
}

/// Starts no more pipelines until pipewarm_hook_replay_resume, on later devices too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_pause(hook: *mut PipewarmHook) -> PipewarmResult {
    // SAFETY: the header's rules.
    unsafe { steer(hook, Replay::pause) }
}

/// Ends a pause.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_resume(hook: *mut PipewarmHook) -> PipewarmResult {
    // SAFETY: the header's rules.
    unsafe { steer(hook, Replay::resume) }
}

/// Starts no more pipelines on the devices that exist. The next launch goes on from there.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_cancel(hook: *mut PipewarmHook) -> PipewarmResult {
    // SAFETY: the header's rules.
    unsafe { steer(hook, Replay::cancel) }
}
