//! `warm` with faults injected beneath it: each costs at most one recipe and its shard.

use std::collections::BTreeSet;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::Duration;

use serde_json::Value;
use xtask::drivers::Driver::Radv25;
use xtask::fault_layer::{Call, Fault, FaultLayer, Pick};
use xtask::game::{APP, Install, Leaving, Pipeline, Way};
use xtask::game::{eventually, is_running, pipelines, signal};

use crate::support::*;
use crate::warm::counts;

const NONE: [Pipeline; 0] = [];

fn no_fault() -> FaultLayer {
    FaultLayer::new().unwrap()
}

fn warm(install: &Install, below: &FaultLayer, words: &str) -> Command {
    let mut command = on(Radv25, &format!("warm --json --app {APP} {words}"));
    command.arg("--dir").arg(install.dir());
    below.enable(&mut command).unwrap();
    command
}

/// Starts it in a process group of its own, as a shell does, and waits for the first fault.
fn start_until_fault(install: &Install, below: &FaultLayer, words: &str) -> Child {
    let mut command = warm(install, below, words);
    let command = command.process_group(0).stdout(Stdio::piped());
    // A script's background job ignores SIGINT, and the tests' children would inherit that.
    // SAFETY: `signal` is async-signal-safe, and takes only numbers.
    unsafe {
        command.pre_exec(|| {
            libc::signal(libc::SIGINT, libc::SIG_DFL);
            Ok(())
        })
    };
    let child = command.spawn().unwrap();
    eventually(|| below.faults_reached() > 0);
    child
}

fn processes(below: &FaultLayer) -> BTreeSet<u32> {
    below.events().iter().map(|event| event.process).collect()
}

/// Four shaders in three states, of which the first is stored.
fn with_growing_shards() -> (Install, Vec<Pipeline>) {
    let all = pipelines(0..4, 0..3);
    let install = Install::with_recipes(Way::Layer, &all);
    install.play(&all[..4]);
    (install, all)
}

#[test]
fn fatal_recipes_cost_only_themselves_and_what_is_called_current_is_there() {
    let (recorded, all) = with_growing_shards();
    let bad = [(1, 1), (2, 1)];
    for (fault, threads) in [(Fault::Sigsegv, 1), (Fault::Exit, 1), (Fault::Abort, 3)] {
        let (install, mut below) = (recorded.copy(), no_fault());
        for pipeline in bad {
            below = below.inject(
                fault,
                Call::Pipeline,
                install.pick(Call::Pipeline, pipeline),
            );
        }
        // So that innocent recipes are compiling too when the process dies.
        let slow = Fault::Slow(Duration::from_millis(20 * (threads - 1)));
        let below = below.inject(slow, Call::Pipeline, Pick::Any);
        for expected in [[6, 4, 0, 2], [0, 10, 0, 2]] {
            let ran = warm(&install, &below, &format!("--threads {threads}")).exits(1);
            assert_eq!(counts(&ran.json()), expected, "{fault:?}: {ran:#?}");
            assert_eq!(install.missing(&all), bad, "{fault:?}");
        }
        let reached = below.faults_reached();
        let mut game = install.launch(&below);
        game.settle().leaves(Leaving::Return);
        assert_eq!(below.faults_reached(), reached, "the game replayed one");
    }
}

#[test]
fn a_fatal_module_or_layout_costs_only_the_pipelines_that_use_it() {
    let all = pipelines(0..3, 0..2);
    for (call, users) in [
        (Call::Module, &[(1, 0), (1, 1)][..]),
        (Call::Layout, &[(0, 1), (1, 1), (2, 1)]),
    ] {
        let install = Install::with_recipes(Way::Layer, &all);
        let below = no_fault().inject(Fault::Abort, call, install.pick(call, (1, 1)));
        let reply = warm(&install, &below, "--threads 2").exits(1).json();
        let failed = users.len() as u64;
        assert_eq!(counts(&reply), [6 - failed, 0, 0, failed], "{reply}");
        assert!(below.faults_reached() > 0);
        assert_eq!(install.missing(&all), users);
    }
}

#[test]
fn two_interruptions_while_stored_shards_grow_lose_no_other_shard() {
    let (install, all) = with_growing_shards();
    for pipeline in [(1, 1), (2, 1)] {
        let pick = install.pick(Call::Pipeline, pipeline);
        let below = no_fault().inject(Fault::HangAsleep, Call::Pipeline, pick);
        let mut interrupted = start_until_fault(&install, &below, "--threads 1");
        signal(-(interrupted.id() as i32), libc::SIGINT);
        assert!(!interrupted.wait().unwrap().success());
        eventually(|| !processes(&below).into_iter().any(is_running));
    }
    assert_eq!(install.missing(&all[..4]), NONE);
    let [replayed, current, ..] = counts(&warm(&install, &no_fault(), "").json());
    assert!(current >= 4 && replayed + current == 12);
    assert_eq!(install.missing(&all), NONE);
}

#[test]
fn warm_compiles_a_recipe_that_once_killed_the_game() {
    let all = pipelines(0..2, 0..1);
    let install = Install::with_recipes(Way::Layer, &all);
    let fatal = no_fault().inject(Fault::Abort, Call::Pipeline, Pick::Constant(1));
    let status = install.launch(&fatal).settle().leave(Leaving::Return);
    assert_eq!((status.code(), fatal.faults_reached()), (None, 1));
    warm(&install, &no_fault(), "").exits(0);
    assert_eq!(install.missing(&all), NONE);
}

#[test]
fn a_hang_is_timed_whether_it_sleeps_or_spins() {
    let all = pipelines(0..4, 0..1);
    let install = Install::with_recipes(Way::Layer, &all);
    let below = no_fault()
        .inject(Fault::HangAsleep, Call::Pipeline, Pick::Constant(1))
        .inject(Fault::HangSpinning, Call::Pipeline, Pick::Constant(2));
    let ran = warm(&install, &below, "--threads 2 --timeout 1").exits(1);
    assert_eq!(counts(&ran.json()), [2, 0, 0, 2], "{ran:#?}");
    assert_eq!(ran.stdout.matches("hung").count(), 2, "{ran:#?}");
    assert_eq!(install.missing(&all), all[1..3]);
    assert!(!processes(&below).into_iter().any(is_running));
}

#[test]
fn a_sleep_of_the_machine_that_outlasts_the_timeout_condemns_no_recipe() {
    let all = pipelines(0..2, 0..1);
    let install = Install::with_recipes(Way::Layer, &all);
    let slow = Fault::Slow(Duration::from_millis(700));
    let below = no_fault().inject(slow, Call::Pipeline, Pick::Any);
    let stopped = start_until_fault(&install, &below, "--threads 2 --timeout 2");
    signal(-(stopped.id() as i32), libc::SIGSTOP);
    thread::sleep(Duration::from_secs(3));
    signal(-(stopped.id() as i32), libc::SIGCONT);
    let reply: Value = serde_json::from_slice(&stopped.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(counts(&reply), [2, 0, 0, 0], "{reply}");
    assert_eq!(processes(&below).len(), 1, "the threads share one process");
    assert_eq!(install.missing(&all), NONE);
}

#[test]
fn the_compiling_process_ends_when_warm_is_killed() {
    let install = Install::with_recipes(Way::Layer, &pipelines(0..2, 0..1));
    // The pipeline would take longer than the test waits.
    let slow = Fault::Slow(Duration::from_secs(300));
    let below = no_fault().inject(slow, Call::Pipeline, Pick::Any);
    let mut killed = start_until_fault(&install, &below, "--timeout 1000");
    killed.kill().unwrap();
    killed.wait().unwrap();
    eventually(|| !processes(&below).into_iter().any(is_running));
}

#[test]
fn a_lack_of_memory_condemns_no_recipe() {
    let all = pipelines(0..2, 0..1);
    let install = Install::with_recipes(Way::Layer, &all);
    let short = no_fault().inject(Fault::OutOfMemoryOnce, Call::Pipeline, Pick::Constant(1));
    let [replayed, ..] = counts(&warm(&install, &short, "").run().json());
    assert_eq!(short.faults_reached(), 1);
    assert_eq!(replayed as usize + install.missing(&all).len(), 2);
    install.launch(&no_fault()).settle().leaves(Leaving::Return);
    assert_eq!(install.missing(&all), NONE);
}
