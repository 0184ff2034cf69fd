//! Signals stay the program's.

use std::fs;

use pipewarm_ash::PipelineCache;
use pipewarm_workload::GpuOptions;

use crate::game::{Game, in_folder, options};
use crate::support::eventually;

/// Each of this process's threads whose name starts with `pipewarm-`, and the signals that it blocks.
fn our_threads() -> Vec<(String, u64)> {
    let threads = fs::read_dir("/proc/self/task").unwrap();
    let statuses = threads.filter_map(|it| fs::read_to_string(it.ok()?.path().join("status")).ok());
    let ours = statuses.filter_map(|status| {
        let field = |name| status.lines().find_map(|line| line.strip_prefix(name));
        let blocked = u64::from_str_radix(field("SigBlk:\t")?, 16).unwrap();
        Some((field("Name:\tpipewarm-")?.to_owned(), blocked))
    });
    ours.collect()
}

#[test]
fn our_lasting_threads_take_no_signal_but_their_own_faults() {
    in_folder(|dir| {
        let game = Game::with(&options(dir), &GpuOptions::default().libraries(true));
        let (instance, gpu) = (game.gpu.instance(), game.gpu.physical_device());
        // SAFETY: the handles belong together, and both are dropped before the game.
        let (_cache, _linker) = unsafe {
            let enabled = game.device_options();
            let cache =
                PipelineCache::open_with(instance, gpu, &game.device, &options(dir), &enabled);
            let cache = cache.unwrap();
            let linker = cache.linker(instance, gpu);
            (cache, linker)
        };
        // A thread names itself, and the kernel keeps 15 characters.
        let is_there = |name: &&str| our_threads().iter().any(|thread| thread.0 == *name);
        eventually(|| ["save", "recipe", "link"].iter().all(is_there));
        for (name, blocked) in our_threads() {
            let blocks = |signal: i32| blocked >> (signal - 1) & 1 == 1;
            let signals = [libc::SIGTERM, libc::SIGINT, libc::SIGCHLD, libc::SIGSEGV];
            assert_eq!(signals.map(blocks), [true, true, true, false], "{name}");
        }
    });
}
