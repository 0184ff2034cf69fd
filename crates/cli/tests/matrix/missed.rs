//! A real case of "replayed but missed": ANV 26's keys depend on uninitialised memory.

use pipewarm_workload::{Gpu, GpuOptions, Workload};
use xtask::drivers::Driver;
use xtask::harness;

use crate::{copy_of, hook, run, settings, warm};

/// Compute pipelines, whose keys are the ones affected.
const NUMBERS: [u32; 3] = [3, 7, 11];

/// Creates the first pipeline, and then the others behind a loading screen.
fn play(role: &str) {
    let (entry, hook) = hook(settings());
    let gpu = Gpu::with_entry(entry, &GpuOptions::default()).unwrap();
    // SAFETY: each object is this device's, and is destroyed before it.
    unsafe {
        let workload = Workload::new(gpu.device()).unwrap();
        for number in NUMBERS {
            hook.replay().wait();
            let pipeline = workload.create(number, Default::default()).unwrap();
            gpu.device().destroy_pipeline(pipeline, None);
        }
    }
    assert_eq!(hook.counts().replay_missed, u64::from(role == "miss"));
}

#[test]
fn a_game_that_misses_what_warm_compiled_says_so_and_replays_for_itself() {
    if let Some(role) = harness::role() {
        return play(&role);
    }
    let recorded = tempfile::tempdir().unwrap();
    run(Driver::Anv, recorded.path(), harness::child("record"));
    // glibc fills new memory by this variable, so the two processes agree or differ on every run.
    for (of_warm, role, compiles) in [("255", "hit", [0, 0]), ("85", "miss", [1, 2])] {
        let (dir, mut warm, mut game) = (copy_of(recorded.path()), warm(), harness::child(role));
        warm.env("MALLOC_PERTURB_", of_warm);
        assert_eq!(
            run(Driver::Anv26, dir.path(), warm).compiles().len(),
            NUMBERS.len()
        );
        game.env("MALLOC_PERTURB_", "255");
        let all = run(Driver::Anv26, dir.path(), game).compiles();
        let replayed = all.iter().filter(|it| it.is_pipewarms()).count();
        assert_eq!([all.len() - replayed, replayed], compiles, "{role}");
    }
}
