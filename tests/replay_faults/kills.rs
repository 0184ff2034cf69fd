//! Games that are killed, or die in their own calls.

use xtask::drivers::Driver::{Radv22, Radv25};
use xtask::fault_layer::{Call, Fault, Pick};
use xtask::game::{Install, Leaving, Pipeline, eventually, pipelines};

use crate::support::*;

/// Kills the game while replay compiles `pipeline`.
fn kill_during(install: &Install, pipeline: Pipeline) {
    let pick = install.pick(Call::Pipeline, pipeline);
    let below = fault(Fault::HangAsleep, Call::Pipeline, pick);
    let mut game = install.launch(&below);
    eventually(|| below.faults_reached() == 1);
    game.kill();
}

#[test]
fn kills_while_stored_shards_grow_cost_a_shard_only_if_two_fall_on_it() {
    // The pipelines that are compiling, and the shaders that may lose their shards.
    let cases: [(_, &[u32]); 2] = [([(1, 1), (2, 1)], &[]), ([(1, 1), (1, 2)], &[1])];
    for_each(by_each_way(&cases), |(way, (killed, at_risk))| {
        let (stored, all) = (pipelines(0..4, 0..1), pipelines(0..4, 0..3));
        let install = Install::with_recipes(way, &all);
        install.play(&stored);
        for pipeline in killed {
            kill_during(&install, pipeline);
        }
        let lost = |pipelines: &[Pipeline]| {
            let mut missing = install.missing(pipelines);
            missing.retain(|it| !at_risk.contains(&it.0) && !killed.contains(it));
            missing
        };
        assert_eq!(lost(&stored), NONE);
        for _ in 0..2 {
            assert!(survives(&install, &no_fault()));
            assert_eq!(lost(&all), NONE);
        }
    });
}

#[test]
fn shards_come_back_if_the_launch_without_them_dies_too() {
    for_each(WAYS, |way| {
        let stored = pipelines(0..4, 0..1);
        let install = Install::with_recipes(way, &pipelines(0..6, 0..1));
        install.play(&stored);
        let mut replays = Vec::new();
        // Two deaths with stored shards start a trial, and the third is the trial's.
        for (launch, pipeline) in stored[..3].iter().enumerate() {
            let below = fault(Fault::Abort, Call::Pipeline, Pick::Constant(pipeline.0));
            let mut command = install.command(Radv25, &below);
            if launch == 0 {
                command.env("PIPEWARM_REPLAY", "0");
            }
            let mut game = install.start(command);
            install.await_replay(game.run("open")).create(&[*pipeline]);
            assert_eq!(game.leave(Leaving::Return).code(), None);
            assert_eq!(below.faults_reached(), 1);
            replays.push(replayed(&below).len());
        }
        assert_eq!(install.missing(&stored), NONE);
        assert_eq!(replays, [0; 3], "a death in replay would blur the verdict");
    });
}

#[test]
fn a_game_that_is_killed_once_its_shards_are_saved_has_its_recipes_too() {
    for_each(WAYS, |way| {
        let (install, all) = (Install::new(way), pipelines(0..3, 0..1));
        let below = no_fault();
        let mut game = install.start(install.command(Radv22, &below));
        game.run("open").create(&all[..1]);
        eventually(|| !install.packs(".shards.").is_empty());
        game.settle().kill();

        assert!(survives(&install, &no_fault()));
        assert_eq!(install.missing(&all), all[1..]);
    });
}
