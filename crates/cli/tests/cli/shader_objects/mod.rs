//! Shader objects under the layer and the hook. The fault layer counts the driver's compiles from beneath.

mod draw;
mod program;

use std::collections::HashSet;
use std::fs;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use pipewarm_hook::NotReplayed;
use pipewarm_hook::internal::trace::{Cause, Event, EventKind, FILE_VARIABLE, Kind, Source};
use program::{LINKED_FRAGMENT, play};
use serde_json::{Value, json};
use xtask::drivers::Driver::{self, Anv26, Honeykrisp, Lavapipe, Nvk, Radv25, Radv26, Turnip};
use xtask::fault_layer::{Call, Fault, FaultLayer, Pick};
use xtask::{harness, layer};

use crate::run::Sandbox;
use crate::support::{Run, assert_fields, pipewarm, temp};
use crate::warm::{counts, warm};

/// The drivers that have shader objects, and compile when one is created.
const COMPILERS: [Driver; 5] = [Radv25, Radv26, Nvk, Honeykrisp, Anv26];
/// The program's usual work, and its variants.
const SHADERS: usize = 5;
const GROUPS: usize = 4;
const VARIANT_SHADERS: usize = 15;

/// This spoils a binary that is freed while the driver still points to it. It also steadies ANV 26's
/// `shaderBinaryUUID`, which on its shim depends on what the heap held.
const FILLED_HEAP: [(&str, &str); 1] = [("MALLOC_PERTURB_", "255")];

const HIT: (Source, Option<Cause>) = (Source::Shard, None);

/// The program with no pipewarm, unless `words` give it the hook.
fn alone(driver: Driver, words: &str) -> Command {
    let mut command = harness::child(words);
    driver.apply(&mut command).unwrap();
    command.envs(FILLED_HEAP);
    command
}

/// The program under the layer, with replay off.
fn layered(driver: Driver, dir: &Path, words: &str) -> Command {
    let mut command = alone(driver, words);
    layer::enable(&mut command, dir, "game").unwrap();
    command.env("PIPEWARM_REPLAY", "0");
    command
}

/// The program with the hook. It waits for replay.
fn hooked(driver: Driver, dir: &Path, words: &str) -> Command {
    let mut command = alone(driver, &format!("hook {words}"));
    command.env("PIPEWARM_DIR", dir);
    command
}

struct Ran {
    succeeded: bool,
    /// The shaders that the driver compiled for the program, and for replay.
    compiles: usize,
    replayed: usize,
    /// What pipewarm says of each group.
    traced: Vec<(Source, Option<Cause>)>,
    /// The binaries or the pictures that the program got.
    found: Vec<String>,
}

fn run_over(below: &FaultLayer, mut program: Command) -> Ran {
    let dir = temp();
    let (trace, output) = (dir.path().join("trace"), dir.path().join("output"));
    for file in [&trace, &output, &below.log()] {
        fs::write(file, "").unwrap();
    }
    below.enable(&mut program).unwrap();
    let finished = (program.env(FILE_VARIABLE, &trace))
        .env(program::OUTPUT, &output)
        .run();
    eprint!("{}", finished.stderr);
    let group = |line| match Event::parse(line)?.kind {
        EventKind::Pipeline {
            kind: Kind::ShaderObjects,
            source,
            cause,
            ..
        } => Some((source, cause)),
        _ => None,
    };
    let [trace, output] = [trace, output].map(|file| fs::read_to_string(file).unwrap());
    let compiles = below.compiles();
    let replayed = compiles.iter().filter(|it| it.is_pipewarms()).count();
    Ran {
        succeeded: finished.code == Some(0),
        compiles: compiles.len() - replayed,
        replayed,
        traced: trace.lines().filter_map(group).collect(),
        found: output.lines().map(str::to_owned).collect(),
    }
}

#[track_caller]
fn run(program: Command) -> Ran {
    let ran = run_over(&FaultLayer::new().unwrap(), program);
    assert!(ran.succeeded);
    ran
}

fn faulty(fault: Fault, call: Call, pick: Pick) -> FaultLayer {
    FaultLayer::new().unwrap().inject(fault, call, pick)
}

#[test]
fn a_second_run_compiles_nothing_and_can_still_read_its_binaries() {
    if play() {
        return;
    }
    for driver in COMPILERS {
        let dir = temp();
        let cold = run(layered(driver, dir.path(), "binaries"));
        assert_eq!(cold.compiles, SHADERS, "{driver}");
        let never_recorded = (Source::Compiled, Some(Cause::NeverRecorded));
        assert_eq!(cold.traced, [never_recorded; GROUPS], "{driver}");
        for program in [layered, hooked] {
            let second = run(program(driver, dir.path(), "binaries"));
            assert_eq!((second.compiles, second.replayed), (0, 0), "{driver}");
            assert_eq!(second.traced, [HIT; GROUPS], "{driver}");
            assert!(second.found == cold.found, "{driver}");
        }
    }
}

#[test]
fn a_call_that_mixes_a_link_with_other_shaders_gets_each_in_its_place() {
    if play() {
        return;
    }
    let dir = temp();
    let mut apart = run(layered(Radv25, dir.path(), "binaries")).found;
    let mixed = run(layered(Radv25, dir.path(), "mixed binaries"));
    apart.swap(1, 2);
    assert!(mixed.compiles == 0 && mixed.found == apart);
}

#[test]
fn they_are_cached_with_recording_and_replay_off() {
    if play() {
        return;
    }
    let dir = temp();
    for compiles in [SHADERS, 0] {
        let mut program = layered(Radv25, dir.path(), "");
        program.env("PIPEWARM_RECORD", "0");
        assert_eq!(run(program).compiles, compiles);
    }
    let mut disabled = layered(Radv25, dir.path(), "");
    disabled.env("PIPEWARM_DISABLE", "1");
    assert_eq!(run(disabled).compiles, SHADERS);
}

#[test]
fn what_one_driver_recorded_is_replayed_on_another_by_warm_and_in_the_program() {
    if play() {
        return;
    }
    for driver in COMPILERS {
        let [by_warm, in_program] = [(); 2].map(|()| temp());
        for dir in [&by_warm, &in_program] {
            run(layered(Lavapipe, dir.path(), ""));
        }
        let groups = GROUPS as u64;
        for expected in [[groups, 0, 0, 0], [0, groups, 0, 0]] {
            let reply = warm(driver, by_warm.path(), "").envs(FILLED_HEAP).json();
            assert_eq!(counts(&reply), expected, "{driver}");
        }
        let warmed = run(layered(driver, by_warm.path(), ""));
        assert_eq!((warmed.compiles, warmed.traced), (0, vec![HIT; GROUPS]));
        let replayed = run(hooked(driver, in_program.path(), ""));
        assert_eq!((replayed.compiles, replayed.replayed), (0, SHADERS));
    }
}

#[test]
fn exported_shards_carry_their_binaries() {
    if play() {
        return;
    }
    let [studio, player] = [(); 2].map(|()| temp());
    run(layered(Radv25, studio.path(), ""));
    let file = studio.path().join("game.shards");
    let mut export = pipewarm("export-shards --app game --dir");
    export.arg(studio.path()).arg("-o").arg(&file).exits(0);
    let mut first = layered(Radv25, player.path(), "");
    first.env("PIPEWARM_SHARDS", &file);
    assert_eq!(run(first).compiles, 0);
}

#[test]
fn a_driver_without_them_skips_their_recipes() {
    if play() {
        return;
    }
    let dir = temp();
    run(layered(Radv25, dir.path(), ""));
    for driver in [Turnip, Driver::Anv, Driver::Radv22] {
        let reply = warm(driver, dir.path(), "").run().json();
        assert_eq!(counts(&reply), [0, 0, GROUPS as u64, 0], "{driver}");
    }
}

#[test]
fn run_counts_them_and_gives_the_cause_of_each_compile() {
    if play() {
        return;
    }
    let (sandbox, program) = (Sandbox::new(), harness::child(""));
    let summary = || {
        let mut command = sandbox.run("--json --app game --dir cache --");
        command.arg(program.get_program()).args(program.get_args());
        command.envs(program.get_envs().filter_map(|it| Some((it.0, it.1?))));
        let ran = command.env(program::OUTPUT, sandbox.at("output")).exits(0);
        serde_json::from_str::<Value>(ran.stderr.lines().last().unwrap()).unwrap()
    };
    let cold = summary();
    assert_fields(&cold, json!({ "pipelines": GROUPS, "from_shards": 0 }));
    assert_eq!(cold["causes"]["never_recorded"], GROUPS);
    assert_fields(
        &summary(),
        json!({ "pipelines": GROUPS, "from_shards": GROUPS }),
    );

    let other_driver = run(layered(Nvk, &sandbox.at("cache"), ""));
    let not_replayed = (Source::Compiled, Some(Cause::NotReplayed(NotReplayed::Off)));
    assert_eq!(other_driver.traced, [not_replayed; GROUPS]);
}

#[test]
fn a_change_to_one_member_or_to_a_layout_never_gets_the_others_binary() {
    if play() {
        return;
    }
    for driver in COMPILERS {
        let dir = temp();
        run(layered(driver, dir.path(), ""));
        let [first, second] =
            [(); 2].map(|()| run(layered(driver, dir.path(), "variants binaries")));
        assert_eq!((first.compiles, second.compiles), (VARIANT_SHADERS, 0));
        assert!(first.found == second.found, "{driver}");
    }
    // Replay must pass on each of those members too, and a subgroup size, which only RADV takes.
    let dir = temp();
    let words = "variants subgroups binaries";
    run(layered(Radv26, dir.path(), words));
    let replayed = run(hooked(Radv25, dir.path(), words));
    assert_eq!(
        (replayed.compiles, replayed.replayed),
        (0, VARIANT_SHADERS + 1)
    );
    assert!(replayed.found == run(alone(Radv25, words)).found);
}

#[test]
fn a_change_to_the_device_or_to_the_drivers_settings_never_gets_the_others_binary() {
    if play() {
        return;
    }
    let dir = temp();
    let folder = |name: &str, file: &str, program: &str| {
        let text = format!(
            r#"<driconf><device driver="radv"><application name="any" {program}>
            <option name="radv_invariant_geom" value="true"/><option name="radv_split_fma" value="true"/>
            <option name="radv_ssbo_non_uniform" value="true"/><option name="radv_no_dynamic_bounds" value="true"/>
            </application></device></driconf>"#
        );
        let folder = dir.path().join(name);
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join(file), text).unwrap();
        folder
    };
    let for_all = r#"application_name_match=".*""#;
    let (system, home) = (
        folder("system", "a.conf", for_all),
        folder("home", ".drirc", for_all),
    );
    type Change<'a> = &'a dyn Fn(&mut Command) -> &mut Command;
    let changes: [(&str, Change<'_>); 12] = [
        ("feature", &|it| it),
        ("extension", &|it| it),
        ("name", &|it| it),
        ("version", &|it| it),
        ("engine", &|it| it),
        ("executable", &|it| it.arg0("other")),
        ("override", &|it| {
            it.env("MESA_DRICONF_EXECUTABLE_OVERRIDE", "third")
        }),
        ("RADV_DEBUG", &|it| it.env("RADV_DEBUG", "nongg")),
        ("RADV_PERFTEST", &|it| it.env("RADV_PERFTEST", "cswave32")),
        ("option", &|it| it.env("radv_invariant_geom", "true")),
        ("drirc.d", &|it| it.env("DRIRC_CONFIGDIR", &system)),
        (".drirc", &|it| it.env("HOME", &home)),
    ];
    let usual = run(layered(Radv25, dir.path(), "binaries")).found;
    let mut with_other_code = Vec::new();
    for (name, change) in changes {
        let words = format!("{name} binaries");
        let (mut cached, mut bare) = (layered(Radv25, dir.path(), &words), alone(Radv25, &words));
        change(&mut cached);
        change(&mut bare);
        let (cached, bare) = (run(cached), run(bare));
        assert_eq!(cached.compiles, SHADERS, "{name}");
        assert!(cached.found == bare.found, "{name}");
        with_other_code.extend((bare.found != usual).then_some(name));
    }
    // These really change the code, so a key without them would fail above.
    for name in ["RADV_DEBUG", "RADV_PERFTEST", "option", "drirc.d", ".drirc"] {
        assert!(with_other_code.contains(&name), "{with_other_code:?}");
    }

    let mut launched = layered(Radv25, dir.path(), "");
    launched.env("MESA_SHADER_CACHE_MAX_SIZE", "1G");
    launched.env("SteamAppId", "1");
    assert_eq!(run(launched).compiles, 0);
}

#[test]
fn cached_and_replayed_shaders_draw_the_pixels_that_compiled_ones_do() {
    if play() {
        return;
    }
    let expected = run(alone(Lavapipe, "draw")).found;
    // Three pictures, each from a linked pair and from one that is not.
    assert_eq!(expected.iter().collect::<HashSet<_>>().len(), 3);
    let dir = temp();
    assert!(run(layered(Lavapipe, dir.path(), "draw")).found == expected);
    let cached = run(layered(Lavapipe, dir.path(), "draw"));
    assert!(cached.compiles == 0 && cached.found == expected);

    for file in fs::read_dir(dir.path().join("game")).unwrap() {
        let path = file.unwrap().path();
        if path.to_string_lossy().contains(".shards.") {
            fs::remove_file(path).unwrap();
        }
    }
    let replayed = run(hooked(Lavapipe, dir.path(), "draw"));
    assert!(replayed.replayed > 0 && replayed.compiles == 0 && replayed.found == expected);
}

#[test]
fn a_binary_that_the_driver_refuses_is_compiled_with_its_link_and_replaced() {
    if play() {
        return;
    }
    for driver in COMPILERS {
        let dir = temp();
        run(layered(driver, dir.path(), ""));
        let pick = Pick::Constant(LINKED_FRAGMENT);
        let below = faulty(Fault::Garble, Call::ShaderFromBinary, pick);
        let packs = || fs::read_dir(dir.path().join("game")).unwrap().count();
        let before = packs();
        let refused = run_over(&below, layered(driver, dir.path(), ""));
        assert!(refused.succeeded && below.faults_reached() == 1, "{driver}");
        assert_eq!(refused.compiles, 2, "{driver}");
        assert_eq!(refused.traced[0], (Source::Compiled, Some(Cause::Missed)));
        // Each binary takes two calls to read.
        assert_eq!(below.ended(Call::ReadShader).len(), 4, "{driver}");
        assert!(packs() > before, "{driver}");
        assert_eq!(run(layered(driver, dir.path(), "")).compiles, 0, "{driver}");
    }
}

#[test]
fn a_programs_own_binaries_are_left_alone() {
    if play() {
        return;
    }
    let (dir, below) = (temp(), FaultLayer::new().unwrap());
    let reached = |program| {
        let ran = run_over(&below, program);
        assert!(ran.succeeded);
        let binaries = below.ended(Call::ShaderFromBinary).into_iter();
        (binaries.map(|it| it.id).collect::<Vec<_>>(), ran.traced)
    };
    let (ids, traced) = reached(layered(Radv25, dir.path(), "own-binaries"));
    assert_eq!(ids.len(), SHADERS);
    assert_eq!(ids, reached(alone(Radv25, "own-binaries")).0);
    assert_eq!(traced[GROUPS..], [(Source::OwnCache, None); GROUPS]);
    let reply = warm(Radv25, dir.path(), "").json();
    assert_eq!(counts(&reply), [0, GROUPS as u64, 0, 0]);
}

#[test]
fn a_driver_that_crashes_on_binaries_soon_stops_crashing_the_program() {
    if play() {
        return;
    }
    let linked = Pick::Constant(LINKED_FRAGMENT);
    // A binary is rebuilt once, and the guard needs two more crashes to see that that did not help.
    for (call, pick, expected) in [
        (Call::ShaderFromBinary, linked, &[1, 2, 5, 6][..]),
        (Call::ReadShader, Pick::Any, &[1, 2]),
    ] {
        let (dir, below) = (temp(), faulty(Fault::Abort, call, pick));
        if call == Call::ShaderFromBinary {
            run(layered(Radv25, dir.path(), ""));
        }
        let launch = |_| run_over(&below, layered(Radv25, dir.path(), ""));
        let crashes: Vec<_> = (1..=12).filter(|it| !launch(*it).succeeded).collect();
        assert_eq!(crashes, expected, "{call:?}");
    }
}

#[test]
fn a_shader_that_crashes_replay_costs_one_launch_and_no_other_shader() {
    if play() {
        return;
    }
    let dir = temp();
    run(layered(Lavapipe, dir.path(), ""));
    let below = faulty(Fault::Abort, Call::Shader, Pick::Constant(LINKED_FRAGMENT));
    assert!(!run_over(&below, hooked(Radv25, dir.path(), "")).succeeded);
    let next = run(hooked(Radv25, dir.path(), ""));
    assert_eq!(next.compiles, 2);
    let crashed = Some(Cause::NotReplayed(NotReplayed::Crashed));
    assert_eq!(next.traced, [(Source::Compiled, crashed), HIT, HIT, HIT]);
}
