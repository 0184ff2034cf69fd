//! A real driver that fails when it is given a cache, injected beneath the hook.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use ash::vk::{self, Handle};
use pipewarm_workload::GpuOptions;

use crate::below;
use crate::game::{Game, NO_CACHE, in_folder, not_stored, options};

/// How many more creations with a cache will fail.
static FAILURES: AtomicU32 = AtomicU32::new(0);

#[test]
fn a_failure_with_a_shard_never_reaches_the_program_and_only_a_second_costs_the_shard() {
    in_folder(|dir| {
        let entry = below::failing(|cache, _| {
            let count_down = || FAILURES.fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1));
            (!cache.is_null() && count_down().is_ok())
                .then_some(vk::Result::ERROR_OUT_OF_HOST_MEMORY)
        });
        for (failures, counts, lost) in [
            (0, [1, 0, 0], false),
            (1, [1, 1, 0], false),
            (2, [1, 0, 1], true),
        ] {
            // SAFETY: the functions are the loader's, but for the fault.
            let hooked = unsafe { pipewarm_hook::hook(entry.clone(), &options(dir)) };
            let (entry, hook) = hooked.unwrap();
            let game = Game::through(entry, hook, &GpuOptions::default());
            FAILURES.store(failures, SeqCst);
            game.compile(NO_CACHE, &[3]);
            assert_eq!(game.counts(), counts);
            game.finish();
            assert_eq!(!not_stored(dir, &[3]).is_empty(), lost);
        }
    });
}
