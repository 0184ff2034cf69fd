//! `warm` and `merge-recipes`, on what `run` recorded.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use pipewarm_hook::internal::trace::{Event, EventKind, FILE_VARIABLE, Source};
use serde_json::{Value, json};
use xtask::drivers::Driver::{self, Radv22, Radv25};
use xtask::drivers::VENDORS;
use xtask::layer;
use xtask::programs::Program;

use crate::support::*;

const FOSSIL: &str = "../recipe/tests/fixtures/workload-12.foz";

/// A start of the app `game` under the layer. It has no cache of its own, and does no replay.
fn game(driver: Driver, dir: &Path, words: &str) -> Command {
    let mut command = on(driver, &format!("start --json --app own {words}"));
    let _ = fs::remove_dir_all(dir.join("own"));
    layer::enable(&mut command, dir, "game").unwrap();
    command.env("PIPEWARM_REPLAY", "0");
    command
}

/// Where each of a program's pipelines came from.
fn sources(mut program: Command) -> Vec<Source> {
    let trace = tempfile::NamedTempFile::new().unwrap();
    program.env(FILE_VARIABLE, trace.path()).exits(0);
    let lines = fs::read_to_string(trace.path()).unwrap();
    let source = |event: Event| match event.kind {
        EventKind::Pipeline { source, .. } => Some(source),
        _ => None,
    };
    lines
        .lines()
        .filter_map(Event::parse)
        .filter_map(source)
        .collect()
}

fn from_shards(game: Command) -> usize {
    sources(game)
        .into_iter()
        .filter(|source| *source == Source::Shard)
        .count()
}

pub fn warm(driver: Driver, dir: &Path, words: &str) -> Command {
    let mut command = on(driver, &format!("warm --json --app game {words}"));
    command.arg("--dir").arg(dir);
    command
}

pub fn counts(reply: &Value) -> [u64; 4] {
    ["replayed", "current", "skipped", "failed"].map(|name| reply[name].as_u64().unwrap())
}

/// The counts of a `warm` of which the validation layer has nothing to say.
#[track_caller]
fn validated(warm: &mut Command) -> [u64; 4] {
    let ran = warm
        .env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation")
        .exits(0);
    assert!(!ran.stderr.contains("Validation"), "{}", ran.stderr);
    counts(&ran.json())
}

#[test]
fn what_an_old_driver_recorded_warms_every_vendor_in_silence() {
    let dir = temp();
    game(Radv22, dir.path(), "--first 2 --count 2").exits(0);
    assert_eq!(counts(&warm(Radv22, dir.path(), "").json()), [0, 2, 0, 0]);
    for &driver in VENDORS.iter().chain([&Radv25]) {
        assert_eq!(
            validated(&mut warm(driver, dir.path(), "--threads 1")),
            [2, 0, 0, 0],
            "{driver}"
        );
        assert_eq!(
            from_shards(game(driver, dir.path(), "--first 2 --count 2")),
            2,
            "{driver}"
        );
    }
    assert_eq!(counts(&warm(Radv25, dir.path(), "").json()), [0, 2, 0, 0]);
}

#[test]
fn what_ncnn_and_pygfx_recorded_warms_them_and_any_vendor_that_can_make_it() {
    for (program, lacking) in [
        (
            Program::Ncnn,
            &[Driver::Nvk, Driver::Honeykrisp, Driver::Anv][..],
        ),
        (Program::Pygfx, &[]),
    ] {
        let (dir, driver) = (temp(), Driver::Radv25Shim);
        let run = || {
            let mut command = program.command(driver, &[], 1).unwrap();
            layer::enable(&mut command, dir.path(), "game").unwrap();
            command
                .env("PIPEWARM_REPLAY", "0")
                .env("XDG_CACHE_HOME", dir.path());
            sources(command)
        };
        run();
        let folder = dir.path().join("game");
        let shards = names_in(&folder)
            .into_iter()
            .filter(|name| name.contains(".shards."));
        shards.for_each(|name| fs::remove_file(folder.join(name)).unwrap());
        let [all, ..] = counts(&warm(driver, dir.path(), "").json());
        assert!(all > 0 && run().iter().all(|source| *source == Source::Shard));
        for vendor in VENDORS {
            let expected = if lacking.contains(vendor) {
                [0, 0, all, 0]
            } else {
                [all, 0, 0, 0]
            };
            let mut command = warm(*vendor, dir.path(), "--threads 1");
            // Only Mesa 26 has a validation layer that knows all of these programs' features.
            let found = match vendor.is_mesa_26() {
                true => validated(&mut command),
                false => counts(&command.json()),
            };
            assert_eq!(found, expected, "{program:?} on {vendor}");
        }
    }
}

#[test]
fn libraries_are_replayed_as_the_program_linked_them_and_skipped_where_there_are_none() {
    let dir = temp();
    game(Radv25, dir.path(), "--count 1 --libraries")
        .env("RADV_FORCE_FAMILY", "vangogh")
        .exits(0);
    // Four parts, the fast link and the optimised one.
    assert_eq!(
        counts(&warm(Radv25, dir.path(), "--threads 2").json()),
        [6, 0, 0, 0]
    );
    assert_eq!(
        game(Radv25, dir.path(), "--count 1 --libraries").json()["hits"],
        1
    );
    assert_eq!(
        validated(&mut warm(Driver::Nvk, dir.path(), "--threads 1")),
        [6, 0, 0, 0]
    );

    let reply = warm(Radv22, dir.path(), "").json();
    assert_eq!(counts(&reply), [0, 0, 6, 0]);
    assert_contains(&reply["reasons"].to_string(), "needs VK_");
}

#[test]
fn testers_recordings_merge_into_a_file_that_covers_a_first_launch() {
    let [alice, bob, player] = [temp(), temp(), temp()];
    game(Radv22, alice.path(), "--first 2 --count 2").exits(0);
    game(Radv25, bob.path(), "--first 3 --count 2").exits(0);
    let (out, junk) = (
        alice.path().join("game.recipes"),
        write(bob.path(), "junk", b"junk"),
    );
    let merge = |inputs: &[&Path]| {
        let mut command = pipewarm("merge-recipes --json -o");
        command.arg(&out).args(inputs);
        command
    };
    assert_fields(
        &merge(&[])
            .args(["--app", "game", "--dir"])
            .arg(alice.path())
            .json(),
        json!({ "pipelines": 2 }),
    );
    let ran = merge(&[&out, &junk, &bob.path().join("game")]).exits(1);
    assert_fields(&ran.json(), json!({ "pipelines": 3, "left_out": 0 }));
    assert_contains(&ran.stderr, "junk");
    let merged = fs::read(&out).unwrap();
    assert_contains(&merge(&[&junk]).exits(1).stderr, "was not written");
    assert_eq!(fs::read(&out).unwrap(), merged);

    assert_eq!(
        counts(&warm(Radv25, player.path(), "").arg(&out).json()),
        [3, 0, 0, 0]
    );
    assert_eq!(
        from_shards(game(Radv25, player.path(), "--first 2 --count 3")),
        3
    );
}

#[test]
fn the_layer_replays_a_shipped_file() {
    if xtask::harness::role().is_some() {
        // A program that only sits on its device, until its input ends.
        let _gpu = pipewarm_workload::Gpu::new(&Default::default()).unwrap();
        return drop(std::io::read_to_string(std::io::stdin()));
    }
    let [tester, player] = [temp(), temp()];
    game(Radv22, tester.path(), "--first 3 --count 1").exits(0);
    let out = tester.path().join("game.recipes");
    pipewarm("merge-recipes -o")
        .arg(&out)
        .arg(tester.path().join("game"))
        .exits(0);

    let mut idle = xtask::harness::child("idle");
    Radv25.apply(&mut idle).unwrap();
    layer::enable(&mut idle, player.path(), "game").unwrap();
    let mut idle = idle
        .env("PIPEWARM_RECIPES", &out)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    until(|| has_shards(player.path()));
    assert!(idle.wait().unwrap().success());
    assert_eq!(
        from_shards(game(Radv25, player.path(), "--first 3 --count 1")),
        1
    );
}

pub fn has_shards(dir: &Path) -> bool {
    let folder = dir.join("game");
    folder.exists()
        && names_in(&folder)
            .iter()
            .any(|name| name.contains(".shards.") && name.ends_with(".pwp"))
}

#[track_caller]
pub fn until(mut done: impl FnMut() -> bool) {
    assert!((0..60_000).any(|_| {
        std::thread::sleep(Duration::from_millis(1));
        done()
    }));
}

#[test]
fn a_program_that_fossilize_recorded_is_warm_even_from_an_archive_cut_short() {
    let dir = temp();
    let whole = fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join(FOSSIL)).unwrap();
    let cut = write(dir.path(), "cut.foz", &whole[..whole.len() - 300]);
    let [first, ..] = counts(&warm(Radv25, dir.path(), "").arg(&cut).json());
    assert!((1..12).contains(&first), "{first}");
    let whole = write(dir.path(), "whole.foz", &whole);
    assert_eq!(
        validated(warm(Radv25, dir.path(), "").arg(&whole)),
        [12 - first, first, 0, 0]
    );
    assert_eq!(from_shards(game(Radv25, dir.path(), "--count 12")), 12);
    let merged = pipewarm("merge-recipes --json -o")
        .arg(dir.path().join("out"))
        .args([cut, whole])
        .json();
    assert_fields(&merged, json!({ "pipelines": 12 }));
}

/// Four libraries, two links and a compute pipeline, as the first release with recipes wrote them.
#[test]
fn a_stored_file_of_recipes_still_replays_and_merges_to_the_same_entries() {
    let (dir, stored) = (
        temp(),
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/recipes-1.pwp"),
    );
    assert_eq!(
        validated(warm(Driver::Radv26, dir.path(), "").arg(&stored)),
        [7, 0, 0, 0]
    );
    let again = dir.path().join("again");
    pipewarm("merge-recipes -o")
        .args([&again, &stored])
        .exits(0);
    let entries = |path: &Path| -> Vec<_> {
        let pack = pipewarm_store::internal::pack::Packs::open_file(path).unwrap();
        pack.list()
            .iter()
            .map(|it| (*it, pack.get(&it.key).unwrap()))
            .collect()
    };
    assert_eq!(entries(&again), entries(&stored));
}
