//! Games that leave while replay, recording or a save is at work.

use std::time::Duration;

use xtask::drivers::Driver::Radv25;
use xtask::fault_layer::{Call, Fault, Pick};
use xtask::game::{Game, Install, Leaving, Way, eventually, pipelines};

use crate::support::*;

/// Off the main thread, `exit` finds our handler first only once a thread of ours has had a core since
/// the compiler registered its own. docs/failure-behaviour.md states that gap.
fn await_renewed_handler(game: &mut Game) {
    game.settle();
}

/// Leaves in every way, during replay's compile of this number.
fn leave_during_compile(number: usize) {
    for way in WAYS {
        let all = pipelines(0..30, 0..1);
        let recorded = Install::with_recipes(way, &all);
        for_each(Leaving::ALL.map(|how| (way, how)), |(_, leaving)| {
            let install = recorded.copy();
            let slow = Fault::Slow(Duration::from_millis(300));
            let below = fault(slow, Call::Pipeline, Pick::Any);
            let mut game = install.launch(&below);
            eventually(|| below.faults_reached() >= number);
            if leaving == Leaving::ExitFromNewThread {
                await_renewed_handler(&mut game);
            }
            game.leaves(leaving);
            assert!(below.events().iter().any(|it| it.call == Call::Teardown));
            assert_out_of_driver_at_teardown(&below);
            let compiled = below.compiles().len();
            assert!(compiled < all.len(), "it waited for the whole replay");

            // Leaving was no death, and what it waited for was kept.
            let next = no_fault();
            assert!(survives(&install, &next));
            assert_eq!(next.compiles().len(), all.len() - compiled);
        });
    }
}

#[test]
fn every_way_of_leaving_waits_for_the_very_first_compile() {
    leave_during_compile(1);
}

#[test]
fn every_way_of_leaving_waits_for_a_later_compile() {
    leave_during_compile(3);
}

#[test]
fn a_game_goes_on_after_it_unloads_the_hook_during_replay() {
    let all = pipelines(0..3, 0..1);
    let install = Install::with_recipes(Way::Hook, &all);
    let slow = Fault::Slow(Duration::from_millis(100));
    let below = fault(slow, Call::Pipeline, Pick::Any);
    let mut game = install.launch(&below);
    eventually(|| below.faults_reached() > 0);
    game.run("dlclose");
    // Long enough for each of our threads to wake, and find its code gone.
    std::thread::sleep(Duration::from_secs(3));
    game.leaves(Leaving::Return);
    assert_out_of_driver_at_teardown(&below);
}

#[test]
fn the_loader_stays_in_memory_for_replay_though_another_layer_is_beneath_ours() {
    for way in [Way::Hook, Way::Layer] {
        let install = Install::new(way);
        let mut game = install.launch(&no_fault());
        let maps = std::fs::read_to_string(format!("/proc/{}/maps", game.run("dlclose").id()));
        assert!(maps.unwrap().contains("/libvulkan.so"), "{way:?}");
    }
}

#[test]
fn exit_from_a_signal_handler_inside_one_of_the_games_calls_waits_for_replay() {
    let calls = [Call::Pipeline, Call::Module, Call::Layout];
    for_each(by_each_way(&calls), |(way, call)| {
        let (own, stale) = ((0, 0), pipelines(1..30, 1..2));
        let install = Install::with_recipes(way, &[&[own], &stale[..]].concat());
        install.play(&[own]);
        let slow = Fault::Slow(Duration::from_millis(200));
        let below = fault(Fault::Sigterm, call, install.pick(call, own));
        let below = below.inject(slow, Call::Pipeline, Pick::Any);
        let mut game = install.launch(&below);
        eventually(|| below.faults_reached() > 0);
        let status = game.create(&[own]).run("return 0").kill();
        assert_eq!(status.code(), Some(libc::SIGTERM), "{status}");
        assert_out_of_driver_at_teardown(&below);
        assert_eq!(install.missing(&[own]), NONE);
    });
}

#[test]
fn exit_from_a_signal_handler_that_interrupts_malloc_does_not_deadlock() {
    // The command, and how many recipes there are to replay.
    let cases = [
        ("sigterm-in-malloc", 0),
        ("sigterm-in-malloc", 20),
        ("sigterm-in-malloc-on-thread", 0),
    ];
    let without = [cases[0], cases[2]].map(|case| (Way::Without, case));
    for_each(
        by_each_way(&cases).into_iter().chain(without),
        |(way, (command, stale))| {
            let mut install = Install::with_recipes(way, &pipelines(0..stale, 0..1));
            if stale == 0 {
                // The lock that is held is then every thread's.
                install.variables.push(("MALLOC_ARENA_MAX", "1"));
            }
            let slow = Fault::Slow(Duration::from_millis(100));
            let below = fault(slow, Call::Pipeline, Pick::Any);
            let mut game = install.launch(&below);
            let status = game.create(&[(99, 0)]).run(command).kill();
            assert_eq!(status.code(), Some(libc::SIGTERM), "{status}");
        },
    );
}

#[test]
fn a_second_thread_that_calls_exit_waits_for_replay_too() {
    for_each(WAYS, |way| {
        let install = Install::with_recipes(way, &pipelines(0..20, 0..1));
        let slow = Fault::Slow(Duration::from_secs(1));
        let below = fault(slow, Call::Pipeline, Pick::Any);
        let mut game = install.launch(&below);
        eventually(|| below.faults_reached() > 0);
        await_renewed_handler(&mut game);
        game.run(&format!("exit-in-background {}", Leaving::CODE));
        std::thread::sleep(Duration::from_millis(100));
        game.leaves(Leaving::Exit);
        assert_out_of_driver_at_teardown(&below);
    });
}

#[test]
fn exit_during_a_repack_that_never_ends_loses_nothing() {
    for_each([".shards.", ".recipes."], |kind| {
        let (install, below) = (Install::new(Way::Hook), no_fault());
        let mut game = install.launch(&below);
        let mut created = Vec::new();
        let mut create_another = |game: &mut Game| {
            created.push((created.len() as u32, 0));
            game.create(&created[created.len() - 1..]);
        };
        // The next automatic save then makes one pack too many, and merges them.
        while install.packs(kind).len() < 12 {
            create_another(&mut game);
            game.run("call flush");
        }
        let sizes = install.packs(kind).into_iter();
        let smallest = sizes.map(|pack| pack.metadata().unwrap().len()).min();
        game.run(&format!("stall-fsync {kind} {}", 3 * smallest.unwrap()));
        create_another(&mut game);
        assert!(game.hears("stalled"));
        create_another(&mut game);
        game.leaves(Leaving::Exit);
        assert_eq!(install.missing(&created), NONE);

        // The recipes are all there too, as another driver shows.
        for pack in install.packs(".shards.") {
            std::fs::remove_file(pack).unwrap();
        }
        let mut game = install.start(install.command(Radv25, &below));
        install.await_replay(game.run("open")).leaves(Leaving::Exit);
        assert_eq!(install.missing(&created), NONE);
    });
}
