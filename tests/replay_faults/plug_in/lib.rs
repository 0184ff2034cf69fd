//! An engine's Rust plug-in with the hook in it, for `xtask::game` to load and unload.

use std::env;
use std::sync::OnceLock;

use ash::vk;
use pipewarm_hook::{Hook, Options, Settings};

static HOOK: OnceLock<Hook> = OnceLock::new();

/// Hooks the game's entry point. Replay follows the layer's variables.
///
/// # Safety
///
/// `entry_point` is the Vulkan loader's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hook(entry_point: &mut vk::PFN_vkGetInstanceProcAddr) {
    let number = |name| env::var(name).ok().map(|it| it.parse::<usize>().unwrap());
    let settings = Settings::new(&Options::for_app("Studio", "Game"))
        .replay(number("PIPEWARM_REPLAY") != Some(0))
        .replay_threads(number("PIPEWARM_REPLAY_THREADS").unwrap_or(0));
    let functions = ash::StaticFn {
        get_instance_proc_addr: *entry_point,
    };
    // SAFETY: the caller promises that the function is the loader's.
    let hooked = unsafe { pipewarm_hook::hook(ash::Entry::from_static_fn(functions), settings) };
    let (entry, hook) = hooked.unwrap();
    *entry_point = entry.static_fn().get_instance_proc_addr;
    HOOK.get_or_init(|| hook);
}

/// Blocks until replay has finished.
#[unsafe(no_mangle)]
pub extern "C" fn await_replay() {
    HOOK.get().unwrap().replay().wait();
}

/// Saves what is new.
#[unsafe(no_mangle)]
pub extern "C" fn flush() {
    HOOK.get().unwrap().flush().unwrap();
}
