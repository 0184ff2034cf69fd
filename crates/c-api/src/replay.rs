//! The hook's recording and replay: their options, and the controls for a loading screen.

use std::ffi::c_char;
use std::time::Duration;

use pipewarm_hook::{Pace, Replay, ReplayProgress, Settings};

use crate::arguments::{borrow, known_bits, non_null, path};
use crate::hook::{self, PipewarmHook};
use crate::options::PipewarmOptions;
use crate::result::{Failure, Fallible, PipewarmResult, call};
use crate::sized::{self, Extensible, OutStruct};
use crate::vulkan::GetInstanceProcAddr;

/// For PipewarmReplayOptions.flags: keep no recipes.
pub const PIPEWARM_REPLAY_NO_RECORDING: u32 = 0x1;
/// For PipewarmReplayOptions.flags: compile nothing ahead inside this program.
pub const PIPEWARM_REPLAY_OFF: u32 = 0x2;

/// For pipewarm_hook_replay_set_pace: a few threads at low priority, for play. It is the default.
pub const PIPEWARM_PACE_BACKGROUND: u32 = 0;
/// For pipewarm_hook_replay_set_pace: every core at normal priority, for a loading screen.
pub const PIPEWARM_PACE_LOADING: u32 = 1;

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
    /// game's own files are. If it is missing or damaged, that is logged, and
    /// pipewarm_hook_replay_check_shipped gives the error.
    pub shipped_recipes: *const c_char,
    /// How many pipelines are compiled at once, at the background pace. The default is half of the
    /// machine's threads.
    pub threads: usize,
    /// Files from `pipewarm export-shards`, with which a first launch on that GPU and driver build
    /// compiles nothing. They are only read, and are trusted as the game's own files are. If one is
    /// missing or damaged, or none is for this device, that is logged.
    pub shipped_shards: *const *const c_char,
    /// The number of paths at `shipped_shards`.
    pub shipped_shard_count: usize,
}

// SAFETY: the members are integers, and four fields of a pointer's size, with no padding.
unsafe impl Extensible for PipewarmReplayOptions {}

/// How far replay has come, on all of a hook's live devices.
#[repr(C)]
pub struct PipewarmReplayProgress {
    /// sizeof(PipewarmReplayProgress), set by the caller.
    pub size: u32,
    /// 1 once there is nothing to wait for. If `done` is then below `total`, it was cancelled, or
    /// the disk is full.
    pub finished: u32,
    /// The pipelines that this driver had not compiled. It is 0 for the moment that counting takes.
    pub total: u64,
    /// Those that have been dealt with, by replay or by the program. It includes the next two.
    pub done: u64,
    /// Those that this device cannot make.
    pub skipped: u64,
    /// Those whose recipe is damaged, or on which the driver failed, now or by crashing before.
    pub failed: u64,
}

// SAFETY: the members are integers, with no padding.
unsafe impl Extensible for PipewarmReplayProgress {}

/// As pipewarm_hook, with other options for recording and replay than the defaults.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_with(
    get_instance_proc_addr: *mut GetInstanceProcAddr,
    options: *const PipewarmOptions,
    replay_options: *const PipewarmReplayOptions,
    hook: *mut *mut PipewarmHook,
) -> PipewarmResult {
    // SAFETY: the header asks that each pointer is null or valid.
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
/// Each pointer is null or valid, as the header defines it.
unsafe fn apply(given: *const PipewarmReplayOptions, mut settings: Settings) -> Fallible<Settings> {
    // SAFETY: the caller promises null or a valid structure.
    let given = unsafe { sized::read(given, "replay_options") }?;
    if !given.shipped_recipes.is_null() {
        // SAFETY: the caller promises that the structure's path is a C string.
        settings = settings.shipped_recipes(unsafe {
            path(given.shipped_recipes, "replay_options->shipped_recipes")
        }?);
    }
    for index in 0..given.shipped_shard_count {
        let name = "replay_options->shipped_shards";
        let paths = non_null(given.shipped_shards, name)?;
        // SAFETY: the caller promises that the array has that many pointers, each null or a C string.
        settings = settings.shipped_shards(unsafe { path(paths.add(index).read(), name) }?);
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
/// Each pointer is null or valid, as the header defines it.
unsafe fn with_replay(hook: *const PipewarmHook, action: impl FnOnce(&Replay)) -> PipewarmResult {
    call(|| {
        // SAFETY: the caller promises null or a live hook.
        action(&unsafe { borrow(hook, "hook") }?.inner.replay());
        Ok(())
    })
}

/// Checks the files of PipewarmReplayOptions.shipped_recipes and .shipped_shards, and gives the first
/// error. It reads none of their entries and needs no device, so shards for another GPU are no error.
/// The game runs without what a bad file lacks, and replay's progress does not count it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_check_shipped(
    hook: *const PipewarmHook,
) -> PipewarmResult {
    call(|| {
        // SAFETY: the header asks that `hook` is null or valid.
        let hook = unsafe { borrow(hook, "hook") }?;
        Ok(hook.inner.replay().check_shipped()?)
    })
}

/// Fills in how far replay has come. It starts in vkCreateDevice, and with no device it has finished.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_progress(
    hook: *const PipewarmHook,
    progress: *mut PipewarmReplayProgress,
) -> PipewarmResult {
    // SAFETY: the header asks that `hook` and `progress` are null or valid.
    call(|| unsafe { fill_progress(progress, borrow(hook, "hook")?.inner.replay().progress()) })
}

/// # Safety
///
/// `to` is null or valid, as the header defines it.
pub(crate) unsafe fn fill_progress(
    to: *mut PipewarmReplayProgress,
    progress: ReplayProgress,
) -> Fallible<()> {
    let ReplayProgress {
        total,
        done,
        skipped,
        failed,
        finished,
        ..
    } = progress;
    let filled = PipewarmReplayProgress {
        size: 0,
        finished: finished.into(),
        total,
        done,
        skipped,
        failed,
    };
    // SAFETY: the caller promises null or a valid structure.
    unsafe { OutStruct::new(to, "progress") }?.fill(filled);
    Ok(())
}

/// Sets how much of the machine replay takes, on later devices too. `pace` is a PIPEWARM_PACE_* value.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_set_pace(
    hook: *mut PipewarmHook,
    pace: u32,
) -> PipewarmResult {
    call(|| {
        let pace = match pace {
            PIPEWARM_PACE_BACKGROUND => Pace::Background,
            PIPEWARM_PACE_LOADING => Pace::Loading,
            _ => {
                let why = format!("`pace` is {pace}, which is no PIPEWARM_PACE_* value");
                return Err(Failure::invalid(why));
            }
        };
        // SAFETY: the header asks that `hook` is null or valid.
        let replay = unsafe { borrow(hook, "hook") }?.inner.replay();
        replay.set_pace(pace);
        Ok(())
    })
}

/// Blocks until replay has finished. During a pause, it blocks only until nothing is compiling.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_wait(hook: *const PipewarmHook) -> PipewarmResult {
    // SAFETY: the header asks that `hook` is null or valid.
    unsafe { with_replay(hook, |replay| _ = replay.wait()) }
}

/// Starts no more pipelines until pipewarm_hook_replay_resume, on later devices too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_pause(hook: *mut PipewarmHook) -> PipewarmResult {
    // SAFETY: the header asks that `hook` is null or valid.
    unsafe { with_replay(hook, Replay::pause) }
}

/// Ends a pause.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_resume(hook: *mut PipewarmHook) -> PipewarmResult {
    // SAFETY: the header asks that `hook` is null or valid.
    unsafe { with_replay(hook, Replay::resume) }
}

/// Starts no more pipelines on the devices that exist. The next launch goes on from there.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_cancel(hook: *mut PipewarmHook) -> PipewarmResult {
    // SAFETY: the header asks that `hook` is null or valid.
    unsafe { with_replay(hook, Replay::cancel) }
}
