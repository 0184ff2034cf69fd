//! Every way of passing code against every kind of pipeline, on every vendor, with the driver's
//! real compiles counted from beneath the hook.
#![cfg(target_os = "linux")]

mod identifiers;
mod missed;
mod program;
mod spirv;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use pipewarm_hook::{Hook, Options, Settings};
use program::{Case, Kind, Program, Way, cases};
use xtask::drivers::{Driver, VENDORS};
use xtask::fault_layer::{Call, FaultLayer};
use xtask::{harness, shell};

fn unhooked() -> Program {
    Program::start(pipewarm_workload::internal::load().unwrap())
}

/// The folder is `PIPEWARM_DIR`.
fn settings() -> Settings {
    Settings::new(&Options::for_app("Studio", "Game")).replay_threads(1)
}

fn hook(settings: Settings) -> (ash::Entry, Hook) {
    // SAFETY: the entry is the loader's.
    unsafe { pipewarm_hook::hook(pipewarm_workload::internal::load().unwrap(), settings) }.unwrap()
}

/// Replay, if on, has finished.
fn hooked(settings: Settings) -> (Program, Hook) {
    let (entry, hook) = hook(settings);
    let program = Program::start(entry);
    assert_eq!(hook.replay().wait().failed, 0);
    (program, hook)
}

/// Plays every case that the device supports. The hook never sees the program get its identifiers,
/// as if they came from a file of its own.
fn play_all(role: &str) {
    let other = unhooked();
    let play = |program: &Program| {
        for (number, case) in (0..).zip(cases()) {
            if program.supports(case) {
                program.play(number, &|way, code| other.identifier(way, code));
            }
        }
    };
    if role == "own cache" {
        let file = PathBuf::from(env::var_os("PIPEWARM_DIR").unwrap()).join("own");
        let mut program = unhooked();
        program.use_cache(&fs::read(&file).unwrap_or_default());
        play(&program);
        return fs::write(file, program.cache_data()).unwrap();
    }
    let (program, hook) = hooked(settings().replay(role == "replay"));
    play(&program);
    drop(program);
    let counts = hook.counts();
    assert_eq!([counts.unrecorded, counts.unsharded], [0, 0]);
    if role == "count" {
        // Each way creates 11 pipelines, of which one is a fast link.
        assert_eq!(
            [counts.pipelines, counts.from_shards, counts.not_cacheable],
            [44, 40, 4]
        );
    }
}

fn run(driver: Driver, dir: &Path, mut command: Command) -> FaultLayer {
    let below = FaultLayer::new().unwrap();
    driver.apply(&mut command).unwrap();
    // The other validation layer is older than maintenance5.
    if driver.is_mesa_26() && command.get_args().any(|word| word == "warm") {
        command.env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation");
    }
    below.enable(command.env("PIPEWARM_DIR", dir)).unwrap();
    let output = command.output().unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(
        output.status.success() && !printed.contains("Validation"),
        "on {driver}: {printed}"
    );
    below
}

/// The cases in which the program's own calls did not hit.
#[derive(Debug, Default, PartialEq)]
struct Misses {
    compiled: Vec<Case>,
    /// It got `VK_PIPELINE_COMPILE_REQUIRED`, and so had to give its code.
    refused: Vec<Case>,
}

/// Runs the current test as `role`.
fn misses(driver: Driver, dir: &Path, role: &str) -> Misses {
    let mut events = run(driver, dir, harness::child(role)).ended(Call::Pipeline);
    events.retain(|it| !it.is_pipewarms());
    assert!(!events.is_empty());
    let (mut misses, mut case) = (Misses::default(), cases()[0]);
    for event in events {
        // A link has no constant, and follows its libraries.
        if event.libraries.is_empty() {
            case = cases()[event.constant as usize];
        }
        misses.compiled.extend(event.compiled.then_some(case));
        misses.refused.extend((event.result != 0).then_some(case));
    }
    misses.compiled.dedup();
    misses.refused.dedup();
    misses
}

/// What `driver` misses with no pipewarm, in a cache that it filled itself a launch earlier.
fn drivers_own_misses(driver: Driver) -> Misses {
    let dir = tempfile::tempdir().unwrap();
    misses(driver, dir.path(), "own cache");
    let own = misses(driver, dir.path(), "own cache");
    // RADV wants the code of a library for an optimised link, and RADV 26 redoes such a link of inline
    // code. Mesa 26 never finds by identifier what was compiled from inline code.
    let is_radv = matches!(driver, Driver::Radv25 | Driver::Radv26);
    let is_mesa_26s = |(way, _): &Case| driver.is_mesa_26() && *way == Way::IdentifierOrInline;
    let is_radvs = |(_, kind): &Case| is_radv && *kind == Kind::OptimisedLink;
    assert!(own.compiled.iter().all(is_radvs), "{driver}: {own:?}");
    assert!(
        own.refused
            .iter()
            .all(|case| is_radvs(case) || is_mesa_26s(case)),
        "{driver}: {own:?}"
    );
    own
}

fn warm() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pipewarm"));
    command.args("warm --app Studio/Game --threads 1".split(' '));
    command
}

fn copy_of(dir: &Path) -> tempfile::TempDir {
    let copy = tempfile::tempdir().unwrap();
    shell::output(Command::new("cp").arg("-aT").args([dir, copy.path()])).unwrap();
    copy
}

/// The cases that `driver` has the features for.
fn supported(driver: Driver) -> Vec<Case> {
    let has_rays = matches!(driver, Driver::Radv25 | Driver::Radv26 | Driver::Anv);
    let mut all = cases();
    all.retain(|(_, kind)| has_rays || !matches!(kind, Kind::RayTracing | Kind::RayTracingLink));
    all
}

#[test]
fn nothing_is_compiled_on_a_second_run_or_after_replay_of_another_drivers_recipes() {
    if let Some(role) = harness::role() {
        return play_all(&role);
    }
    let recorded = tempfile::tempdir().unwrap();
    assert_eq!(
        misses(Driver::Radv25, recorded.path(), "play").compiled,
        cases()
    );
    assert_eq!(
        misses(Driver::Radv25, copy_of(recorded.path()).path(), "count"),
        drivers_own_misses(Driver::Radv25)
    );
    for &driver in VENDORS {
        let (dir, expected) = (tempfile::tempdir().unwrap(), drivers_own_misses(driver));
        assert_eq!(
            misses(driver, dir.path(), "play").compiled,
            supported(driver),
            "{driver}, first run"
        );
        assert_eq!(
            misses(driver, dir.path(), "play"),
            expected,
            "{driver}, second run"
        );

        let dir = copy_of(recorded.path());
        assert_eq!(
            misses(driver, dir.path(), "replay"),
            expected,
            "{driver}, after replay"
        );

        let dir = copy_of(recorded.path());
        run(driver, dir.path(), warm());
        assert_eq!(
            misses(driver, dir.path(), "play"),
            expected,
            "{driver}, after warm"
        );
    }
}
