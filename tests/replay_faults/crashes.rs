//! Recipes that the game no longer uses, and that kill the compiler.

use std::process::Command;

use xtask::drivers::Driver::Radv25;
use xtask::fault_layer::{Call, Fault, Pick};
use xtask::game::{Install, Leaving, pipelines};
use xtask::shell::output;

use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Handler {
    None,
    CallsExit,
}

#[test]
fn a_fatal_recipe_costs_one_launch_and_itself_however_the_game_dies() {
    let cases = [
        (Fault::Abort, Call::Pipeline, Handler::None),
        (Fault::Sigsegv, Call::Pipeline, Handler::CallsExit),
        (Fault::Exit, Call::Pipeline, Handler::None),
        (Fault::Sigsegv, Call::Module, Handler::None),
        (Fault::Exit, Call::Module, Handler::None),
        (Fault::Abort, Call::Layout, Handler::CallsExit),
    ];
    for_each(by_each_way(&cases), |(way, (kind, call, handler))| {
        // Three recipes share the bad module, and three the bad layout.
        let (all, bad) = (pipelines(0..3, 0..3), (1, 1));
        let install = Install::with_recipes(way, &all);
        for launch in 0..3 {
            let below = fault(kind, call, install.pick(call, bad));
            let mut game = install.start(install.command(Radv25, &below));
            if handler == Handler::CallsExit {
                game.run(&format!("exit-on-signal {}", libc::SIGSEGV));
                game.run(&format!("exit-on-signal {}", libc::SIGABRT));
            }
            let status = install.await_replay(game.run("open")).leave(Leaving::Exit);
            assert_eq!(below.faults_reached(), usize::from(launch == 0), "{launch}");
            // In the first launch, the game's own `exit` may overtake the crash's.
            assert!(
                launch == 0 || status.code() == Some(Leaving::CODE),
                "{status}"
            );
        }
        let mut users = all.clone();
        users.retain(|&pipeline| install.pick(call, pipeline) == install.pick(call, bad));
        assert_eq!(install.missing(&all), users);
    });
}

#[test]
fn a_recipe_that_the_game_itself_compiles_is_no_longer_suspected() {
    for_each(WAYS, |way| {
        let all = pipelines(0..2, 0..1);
        let install = Install::with_recipes(way, &all);
        let pick = install.pick(Call::Pipeline, all[1]);
        let fatal = fault(Fault::Abort, Call::Pipeline, pick);
        assert!(!survives(&install, &fatal));
        let below = no_fault();
        let mut game = install.launch(&below);
        install.await_replay(&mut game).create(&all[1..]);
        game.settle().leaves(Leaving::Return);
        let compiled = below.compiles().pop().unwrap();
        assert!(compiled.constant == 1 && !compiled.is_pipewarms());

        // Without their shards, both are due for replay again.
        for pack in install.packs(".shards.") {
            std::fs::remove_file(pack).unwrap();
        }
        assert!(survives(&install, &no_fault()));
        assert_eq!(install.missing(&all), NONE);
    });
}

#[test]
fn replay_rests_for_ever_longer_while_every_recipe_is_fatal() {
    for_each(WAYS, |way| {
        let install = Install::with_recipes(way, &pipelines(0..10, 0..1));
        let launch = |_| {
            let below = fault(Fault::Abort, Call::Pipeline, Pick::Any);
            let lived = survives(&install, &below);
            assert_eq!(below.faults_reached(), usize::from(!lived));
            if lived { '.' } else { 'x' }
        };
        assert_eq!((0..13).map(launch).collect::<String>(), "xxx.x..x....x");
    });
}

#[test]
fn a_launch_that_replays_and_ends_cleanly_forgives_the_deaths_before_it() {
    for_each(WAYS, |way| {
        let mut install = Install::with_recipes(way, &pipelines(0..4, 0..1));
        let fatal = fault(Fault::Abort, Call::Pipeline, Pick::Any);
        assert!((0..2).all(|_| !survives(&install, &fatal)));
        let clean = no_fault();
        assert!(survives(&install, &clean) && !replayed(&clean).is_empty());
        install.record(&pipelines(4..8, 0..1));
        assert!((0..3).all(|_| !survives(&install, &fatal)));
        assert_eq!(fatal.faults_reached(), 5);
    });
}

#[test]
fn nothing_is_replayed_from_a_read_only_folder_where_a_death_would_be_forgotten() {
    for_each(WAYS, |way| {
        let all = pipelines(0..2, 0..1);
        let install = Install::with_recipes(way, &all);
        install.play(&all[..1]);
        let chmod = |mode| output(Command::new("chmod").args(["-R", mode]).arg(install.dir()));
        chmod("a-w").unwrap();
        let below = fault(Fault::Abort, Call::Pipeline, Pick::Constant(1));
        let mut command = install.command(Radv25, &below);
        const CAP_DAC_OVERRIDE: libc::c_ulong = 1;
        // SAFETY: it makes one system call, with numbers. That holds root to the modes too.
        unsafe {
            before_exec(&mut command, || {
                libc::prctl(libc::PR_CAPBSET_DROP, CAP_DAC_OVERRIDE);
            });
        }
        let mut game = install.start(command);
        install.await_replay(game.run("open")).create(&all[..1]);
        let status = game.leave(Leaving::Return);
        chmod("u+w").unwrap();
        assert_eq!(status.code(), Some(Leaving::CODE), "{status}");
        assert_eq!((below.faults_reached(), below.compiles().len()), (0, 0));
        assert!(!survives(&install, &below), "the recipe is fatal");
    });
}
