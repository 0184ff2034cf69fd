//! Each pipeline that the program compiles has one cause, and the counts agree with the driver's.

use std::path::Path;

use pipewarm_hook::{Counts, NotReplayed};
use pipewarm_workload::GpuOptions;
use xtask::drivers::{Driver, VENDORS};
use xtask::fault_layer::FaultLayer;
use xtask::harness::on_drivers;

use crate::game::{Game, NO_CACHE, child, hooked, in_folder, options, played, succeeds};
use crate::replay::{record, settings, start_with};
use crate::support::compute_ids;

fn causes(counts: Counts) -> [u64; 5] {
    [
        counts.never_recorded,
        counts.not_replayed,
        counts.replay_too_late,
        counts.replay_missed,
        counts.not_cacheable,
    ]
}

/// Runs this test's `role`, and gives how many pipelines the driver compiled for the game, and for replay.
fn real_compiles(role: &str, dir: &Path, variables: &[(&str, &str)]) -> [usize; 2] {
    let (mut command, below) = (child(role, dir), FaultLayer::new().unwrap());
    below
        .enable(command.envs(variables.iter().copied()))
        .unwrap();
    succeeds(&mut command);
    [false, true].map(|by_replay| {
        below
            .compiles()
            .iter()
            .filter(|it| it.is_pipewarms() == by_replay)
            .count()
    })
}

#[test]
fn a_new_pipeline_and_one_that_replay_left_alone_say_so_on_every_vendor() {
    if let Some((_, dir)) = played() {
        let (entry, hook) = hooked(&options(&dir));
        hook.replay().pause();
        let game = Game::through(entry, hook, &GpuOptions::default());
        game.compile(NO_CACHE, &[3, 11, 3]);
        game.hook.replay().resume();
        game.hook.replay().wait();
        game.compile(NO_CACHE, &[7]);
        let counts = game.hook.counts();
        assert_eq!((causes(counts), counts.from_shards), ([1, 1, 0, 0, 0], 2));
        return assert_eq!(counts.not_replayed_reason, Some(NotReplayed::Off));
    }
    on_drivers(VENDORS, |_| {
        let dir = tempfile::tempdir().unwrap();
        record(dir.path(), &[3, 7]);
        assert_eq!(real_compiles("play", dir.path(), &[]), [2, 1]);
    });
}

#[test]
fn a_game_that_races_replay_counts_exactly_what_the_driver_compiled_for_it() {
    let all = compute_ids(0..40);
    if let Some((_, dir)) = played() {
        let game = start_with(settings(&dir));
        game.compile(NO_CACHE, &all);
        let counts = game.hook.counts();
        assert_eq!(causes(counts), [0, 0, 40 - counts.from_shards, 0, 0]);
        return std::fs::write(dir.join("late"), counts.replay_too_late.to_string()).unwrap();
    }
    in_folder(|dir| {
        record(dir, &all);
        let [by_game, _] = real_compiles("race", dir, &[]);
        assert_eq!(
            std::fs::read_to_string(dir.join("late")).unwrap(),
            by_game.to_string()
        );
    });
}

#[test]
fn a_miss_of_what_was_replayed_makes_the_game_replay_for_itself_once() {
    let all = compute_ids(0..8);
    if let Some((role, dir)) = played() {
        let game = start_with(settings(&dir));
        game.hook.replay().wait();
        game.compile(NO_CACHE, &all[..1]);
        game.hook.replay().wait();
        game.compile(NO_CACHE, &all[1..]);
        return assert_eq!(
            causes(game.hook.counts()),
            [0, 0, 0, u64::from(role == "misses"), 0]
        );
    }
    in_folder(|dir| {
        record(dir, &all);
        assert_eq!(real_compiles("hits", dir, &[]), [0, 8]);
        // This drirc option changes RADV's keys, and not its cache's UUID.
        let changed = [("radv_override_compute_shader_version", "1")];
        assert_eq!(real_compiles("misses", dir, &changed), [1, 7]);
        assert_eq!(real_compiles("hits", dir, &changed), [0, 0]);
    });
}

#[test]
fn what_the_driver_never_caches_is_not_cacheable_and_is_replayed_only_once() {
    on_drivers(&[Driver::Lavapipe], |_| {
        let dir = tempfile::tempdir().unwrap();
        record(dir.path(), &[3, 7]);
        for total in [2, 0] {
            let game = start_with(settings(dir.path()));
            assert_eq!(game.hook.replay().wait().total, total);
            game.compile(NO_CACHE, &[3, 11]);
            assert_eq!(causes(game.hook.counts()), [0, 0, 0, 0, 2]);
        }
    });
}
