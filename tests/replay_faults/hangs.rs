//! Recipes that never return, and compiles that only seem not to.

use std::thread;
use std::time::Duration;

use xtask::fault_layer::{Call, Fault};
use xtask::game::{Install, Leaving, Way, eventually, pipelines, signal};

use crate::support::*;

fn hang_delays_one_exit(way: Way, leaving: Leaving, hang: Fault, call: Call) {
    let all = pipelines(0..3, 0..1);
    let install = Install::with_recipes(way, &all);
    let below = fault(hang, call, install.pick(call, all[1]));
    let mut game = install.launch(&below);
    eventually(|| below.faults_reached() == 1);
    game.leaves(leaving);

    assert!(survives(&install, &below));
    assert_eq!(below.faults_reached(), 1, "it was replayed again");
    assert_eq!(install.missing(&all), [all[1]]);
}

#[test]
fn a_hung_recipe_delays_one_exit_and_the_recipes_behind_it_are_then_compiled() {
    let mut cases = by_each_way(&Leaving::ALL.map(|leaving| (leaving, Call::Pipeline)));
    cases.push((Way::Hook, (Leaving::Return, Call::Module)));
    for_each(cases, |(way, (leaving, call))| {
        hang_delays_one_exit(way, leaving, Fault::HangAsleep, call);
    });
}

#[test]
fn a_recipe_that_spins_has_hung_too() {
    hang_delays_one_exit(
        Way::Layer,
        Leaving::Exit,
        Fault::HangSpinning,
        Call::Pipeline,
    );
}

#[test]
fn time_for_which_a_leaving_game_is_stopped_is_no_hang() {
    for_each(WAYS, |way| {
        let all = pipelines(0..1, 0..1);
        let install = Install::with_recipes(way, &all);
        let slow = Fault::Slow(Duration::from_secs(2));
        let below = fault(slow, Call::Pipeline, install.pick(Call::Pipeline, all[0]));
        let mut game = install.launch(&below);
        eventually(|| below.faults_reached() == 1);
        let process = game.id() as i32;
        signal(process, libc::SIGTERM);
        thread::sleep(Duration::from_millis(300));
        signal(process, libc::SIGSTOP);
        thread::sleep(Duration::from_secs(6));
        signal(process, libc::SIGCONT);
        game.leaves(Leaving::Return);
        assert_out_of_driver_at_teardown(&below);
        assert_eq!(install.missing(&all), NONE);
    });
}
