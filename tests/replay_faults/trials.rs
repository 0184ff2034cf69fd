//! Exits and kills at random moments of replay, while stored shards grow.

use std::collections::BTreeSet;
use std::os::unix::process::ExitStatusExt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{env, hint, thread};

use xtask::fault_layer::{Call, Stage};
use xtask::game::{Install, Leaving, eventually, is_idle, pipelines};

use crate::support::*;

/// How many exits, and as many kills, befall one folder.
const PAIRS: usize = 5;

#[derive(Debug, Default)]
struct Tally {
    exits: usize,
    kills: usize,
    /// Exits and kills that came when replay had begun and was not over.
    during_replay: usize,
    during_first_compile: usize,
    shards_lost: usize,
}

/// Alternates kills and exits, so that replay never rests.
fn history(install: &Install, random: &mut fastrand::Rng, tally: &mut Tally) {
    for launch in 0..2 * PAIRS {
        let below = no_fault();
        let mut game = install.launch(&below);
        let leaving = (launch % 2 == 1).then(|| random.choice(Leaving::ALL).unwrap());
        // Off the main thread, `exit` is known not to be safe at every moment of the first compile.
        let compiles = match leaving {
            Some(Leaving::ExitFromNewThread) => random.usize(2..5),
            _ => random.choice([0, 1, 1, 2, 3, 4]).unwrap(),
        };
        let has_begun = || replayed(&below).len() >= compiles;
        let mut polls = 0;
        // A kill while a shard is loaded counts against it, and the next launch has no replay.
        eventually(|| {
            polls += 1;
            has_begun() || polls % 50 == 0 && is_idle(game.id())
        });
        thread::sleep(Duration::from_micros(random.u64(..4000)));
        let events = below.events();
        if let Some(leaving) = leaving {
            game.leaves(leaving);
            assert_out_of_driver_at_teardown(&below);
            tally.exits += 1;
        } else {
            assert_eq!(game.kill().signal(), Some(libc::SIGKILL));
            tally.kills += 1;
        }
        let has_compiled =
            |stage| (events.iter()).any(|it| (it.call, it.stage) == (Call::Pipeline, stage));
        tally.during_replay += usize::from(has_compiled(Stage::Began));
        tally.during_first_compile +=
            usize::from(has_compiled(Stage::Began) && !has_compiled(Stage::Ended));
    }
}

/// Keeps every core busy during `work`.
fn under_load(work: impl FnOnce()) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let stopped = AtomicBool::new(false);
    thread::scope(|scope| {
        let _stop = Stop(&stopped);
        for _ in 0..thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                while !stopped.load(Relaxed) {
                    hint::spin_loop();
                }
            });
        }
        work();
    });
}

/// Half of the trial's 1,000 exits and 1,000 kills, with `RADV_DEBUG` set to `debug`.
fn trial(debug: &'static str) {
    // The first four shaders have nothing to replay, and the others' shards grow.
    let (stored, growing) = (pipelines(0..12, 0..1), pipelines(4..12, 1..32));
    let installs = WAYS.map(|way| {
        let mut install = Install::with_recipes(way, &growing);
        install.variables.push(("RADV_DEBUG", debug));
        assert_eq!(install.play(&stored), stored);
        install
    });
    let histories = match env::var_os("PIPEWARM_SOAK") {
        Some(_) => 500 / PAIRS,
        None => 2,
    };
    let mut tally = Tally::default();
    for seed in 0..histories {
        println!("history {seed} with RADV_DEBUG={debug}, after {tally:?}");
        let mut random = fastrand::Rng::with_seed(seed as u64);
        let install = installs[(seed + seed / 2) % 2].copy();
        if seed % 2 == 0 {
            history(&install, &mut random, &mut tally);
        } else {
            under_load(|| history(&install, &mut random, &mut tally));
        }
        let missing = install.missing(&stored);
        let lost: BTreeSet<u32> = missing.iter().map(|(shader, _)| *shader).collect();
        // It takes two kills to lose a shard, and only one that was growing.
        assert!(lost.len() <= PAIRS / 2, "{lost:?}");
        assert!(lost.iter().all(|&shader| shader >= 4), "{lost:?}");
        tally.shards_lost += lost.len();
    }
    println!("RADV_DEBUG={debug}: {tally:?}");
    assert!(
        4 * tally.during_replay > tally.exits + tally.kills,
        "{tally:?}"
    );
}

#[test]
fn exits_and_kills_during_replay_harm_nothing_with_aco() {
    trial("");
}

#[test]
fn exits_and_kills_during_replay_harm_nothing_with_llvm() {
    trial("llvm");
}
