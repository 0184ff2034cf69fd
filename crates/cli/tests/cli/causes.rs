//! Why `pipewarm run` says that the program compiled, against what the driver really compiled.

use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use ash::vk;
use pipewarm_workload::{Gpu, GpuOptions, Workload};
use serde_json::{Value, json};
use xtask::drivers::Driver;
use xtask::fault_layer::{Call, Fault, FaultLayer, Pick};
use xtask::harness;

use crate::report::run_this_test;
use crate::run::{Sandbox, summary};
use crate::support::{Run, assert_contains, assert_fields};

/// Three compute pipelines.
const NUMBERS: [u32; 3] = [3, 7, 11];
/// Set to hold up the compile of the first, so that replay gets ahead.
const SLOW_START: &str = "SLOW_START";
const COMPILES: &str = "the program's own compiles: ";

/// Plays the part of a child process, and says whether this is one. The program under `run` is a
/// launcher, since only then can the fault layer go beneath the one that `run` adds.
fn is_child() -> bool {
    match harness::role().as_deref() {
        Some("program") => launch_game(),
        Some(_) => play(),
        None => return false,
    }
    true
}

fn launch_game() {
    let (mut game, mut below) = (harness::child("game"), FaultLayer::new().unwrap());
    if env::var_os(SLOW_START).is_some() {
        let slow = Fault::Slow(Duration::from_millis(500));
        below = below.inject(slow, Call::Pipeline, Pick::Constant(NUMBERS[0]));
    }
    below.enable(&mut game).unwrap();
    game.exits(0);
    let own = below.compiles().into_iter().filter(|it| !it.is_pipewarms());
    println!("{COMPILES}{}", own.count());
}

fn play() {
    let gpu = Gpu::new(&GpuOptions::default()).unwrap();
    // SAFETY: a null cache is allowed, no pipeline is used, and the workload is dropped before `gpu`.
    unsafe {
        let workload = Workload::new(gpu.device()).unwrap();
        for number in NUMBERS {
            let pipeline = workload.create(number, vk::PipelineCache::null()).unwrap();
            gpu.device().destroy_pipeline(pipeline, None);
        }
    }
}

fn game(sandbox: &Sandbox, words: &str) -> Command {
    run_this_test(sandbox, &format!("--dir caches --app game {words}"))
}

/// Runs the game, and asserts that each of the driver's compiles for it has `cause`, and that
/// nothing else has one. Returns their number, and the summary.
#[track_caller]
fn compiles_for(cause: &str, game: &mut Command) -> (u64, Value) {
    let ran = game.exits(0);
    let compiles = ran
        .stdout
        .lines()
        .find_map(|line| line.strip_prefix(COMPILES));
    let compiles: u64 = compiles.unwrap().parse().unwrap();
    let mut causes = json!({
        "never_recorded": 0, "not_replayed": 0, "replay_too_late": 0, "replay_missed": 0, "not_cacheable": 0,
    });
    causes[cause] = compiles.into();
    let summary = summary(&ran);
    assert_fields(
        &summary,
        json!({ "causes": causes, "from_shards": 3 - compiles }),
    );
    (compiles, summary)
}

/// A sandbox in which the game has run on an older driver.
fn after_a_driver_update() -> Sandbox {
    let sandbox = Sandbox::new();
    let mut old = game(&sandbox, "");
    Driver::Radv22.apply(&mut old).unwrap();
    old.exits(0);
    sandbox
}

#[test]
fn a_first_launch_was_never_recorded_and_other_driver_settings_miss() {
    if is_child() {
        return;
    }
    let sandbox = Sandbox::new();
    let launch = || game(&sandbox, "--json");
    let (compiles, summary) = compiles_for("never_recorded", &mut launch());
    assert_eq!(compiles, 3);
    assert_contains(summary["devices"][0]["device"].as_str().unwrap(), "NAVI21");
    assert_contains(summary["devices"][0]["driver"].as_str().unwrap(), "25.0.7");
    assert_eq!(compiles_for("never_recorded", &mut launch()).0, 0);
    // This drirc option changes RADV's keys and not its cache's UUID. Replay would make the misses good.
    let other_settings = [
        ("radv_override_compute_shader_version", "1"),
        ("PIPEWARM_REPLAY", "0"),
    ];
    assert_eq!(
        compiles_for("replay_missed", launch().envs(other_settings)).0,
        3
    );
}

#[test]
fn what_was_not_replayed_has_its_reason_in_the_json_and_in_the_text() {
    if is_child() {
        return;
    }
    let sandbox = after_a_driver_update();
    let (_, summary) = compiles_for(
        "not_replayed",
        game(&sandbox, "--json").env("PIPEWARM_REPLAY", "0"),
    );
    let reasons = json!([{ "reason": "off", "pipelines": 3 }]);
    assert_fields(
        &summary,
        json!({ "not_replayed_reasons": reasons, "replayed": 0 }),
    );

    let ran = game(&after_a_driver_update(), "")
        .env("PIPEWARM_REPLAY", "0")
        .exits(0);
    assert_contains(&ran.stderr, "pipewarm:   3 in ");
    assert_contains(&ran.stderr, " ms: not replayed: replay was off\n");
}

#[test]
fn a_game_that_outruns_replay_is_told_so_and_the_trace_has_replays_thread() {
    if is_child() {
        return;
    }
    let sandbox = after_a_driver_update();
    let mut game = game(&sandbox, "--json --report trace.json");
    let (compiles, summary) = compiles_for("replay_too_late", game.env(SLOW_START, "1"));
    assert!(compiles > 0, "{summary}");

    let trace: Value =
        serde_json::from_slice(&fs::read(sandbox.at("trace.json")).unwrap()).unwrap();
    let count = |pointer: &str, start: &str| {
        let events = trace["traceEvents"].as_array().unwrap().iter();
        let texts = events.filter_map(|event| event.pointer(pointer)?.as_str());
        texts.filter(|text| text.starts_with(start)).count() as u64
    };
    assert_eq!(count("/args/cause", "replay was too late"), compiles);
    assert_eq!(summary["replayed"], count("/cat", "replay"));
    assert!(count("/cat", "replay") >= 3 - compiles, "{trace}");
    assert_eq!(
        count("/args/name", "replay thread") > 0,
        summary["replayed"] != 0
    );
    assert_eq!(trace["metadata"]["devices"], summary["devices"]);
}

#[test]
fn a_driver_that_caches_nothing_makes_each_pipeline_not_cacheable() {
    if is_child() {
        return;
    }
    let sandbox = Sandbox::new();
    let mut game = game(&sandbox, "--json");
    Driver::Lavapipe.apply(&mut game).unwrap();
    assert_fields(
        &summary(&game.exits(0))["causes"],
        json!({ "not_cacheable": 3, "never_recorded": 0 }),
    );
}
