//! `import`, on the real drivers, and with data that really crashes one.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Command;

use serde_json::json;
use xtask::drivers::Driver::{self, Radv22, Radv25};

use crate::formats::{Sample, flipped, model, record};
use crate::support::*;

/// Pipelines that no sample holds.
const EXISTING: &str = "--first 10 --count 2";

fn import(driver: Driver, dir: &Path) -> Command {
    let mut command = on(driver, "import --json --dir");
    command.arg(dir);
    command
}

#[track_caller]
fn assert_hits(driver: Driver, dir: &Path, words: &str, hits: u32) {
    assert_fields(
        &start(driver, dir, words).json(),
        json!({ "load": "warm", "hits": hits }),
    );
}

#[test]
fn every_format_adds_its_pipelines_to_those_already_there() {
    for driver in RADV {
        for (format, _, bytes) in Sample::on(driver).files() {
            let dir = temp();
            let cache = start(driver, dir.path(), EXISTING).json();
            let file = write(dir.path(), "source", &bytes);
            let imported = import(driver, dir.path()).arg(&file).json();
            let files = json!([{ "path": file, "imported": true, "saved": true, "error": null }]);
            assert_eq!(imported, json!({ "path": cache["path"], "files": files }));

            assert_hits(driver, dir.path(), "--count 4", 4);
            assert_hits(driver, dir.path(), EXISTING, 2);
            assert!(fs::read(file).unwrap() == bytes, "{format} was changed");
        }
    }
}

#[test]
fn importing_again_finds_nothing_new() {
    for driver in RADV {
        let dir = temp();
        let file = write(dir.path(), "blob", &Sample::on(driver).blob);
        let imported = import(driver, dir.path()).args([&file, &file]).json();
        assert_eq!(column(&imported["files"], "imported"), json!([true, true]));
        assert_eq!(column(&imported["files"], "saved"), json!([true, false]));
    }
}

#[test]
fn any_engines_cache_can_be_the_target() {
    let (dir, moved) = (temp(), temp());
    let [root, file] = [b"-root \xff", b"-blob \xff"].map(|name| OsStr::from_bytes(name));
    write(dir.path(), file, &Sample::on(Radv25).blob);
    let mut flag = OsStr::new("--dir=").to_owned();
    flag.push(root);
    let ran = on(
        Radv25,
        "import --app=-Studio/Game --name editor --content-version 7",
    )
    .args([&flag, OsStr::new("--"), file])
    .current_dir(&dir)
    .env("PIPEWARM_DIR", moved.path())
    .exits(0);
    assert_contains(&ran.stdout, ": imported");

    let listed = pipewarm("list --json --app=-Studio/Game")
        .arg(flag)
        .current_dir(&dir)
        .json();
    assert_fields(
        &listed["files"][0],
        json!({ "name": "editor", "content_version": 7 }),
    );
    assert_eq!(names_in(moved.path()), [""; 0]);
}

#[test]
fn another_gpus_file_is_refused_with_both_identities() {
    let (dir, sample) = (temp(), Sample::on(Radv25));
    let mut other = start(Radv25, dir.path(), "--count 1");
    let cache = path_of(&other.env("RADV_FORCE_FAMILY", "polaris10").json());
    let before = fs::read(&cache).unwrap();
    let here = pipewarm("inspect --json").arg(&cache).json();
    for (_, _, bytes) in sample.files() {
        let ran = import(Radv25, dir.path())
            .arg(write(dir.path(), "source", &bytes))
            .env("RADV_FORCE_FAMILY", "polaris10")
            .exits(1);
        assert_contains(&ran.stderr, &sample.device.header().to_string());
        assert_contains(&ran.stderr, here["device"]["uuid"].as_str().unwrap());
    }
    assert!(fs::read(cache).unwrap() == before);
}

#[test]
fn bad_files_are_refused_and_the_good_one_is_still_imported() {
    let (dir, sample) = (temp(), Sample::on(Radv25));
    let files = [
        ("ours", flipped(sample.ours.clone())),
        ("godot", flipped(sample.godot())),
        ("old driver", Sample::on(Radv22).blob),
        ("model", model()),
        ("list", record(temp().path(), &["sky"])),
        ("good", sample.blob),
    ];
    let ran = import(Radv25, dir.path())
        .args(files.map(|(name, bytes)| write(dir.path(), name, &bytes)))
        .exits(1);
    let errors = column(&ran.json()["files"], "error");
    let causes = [
        "checksum",
        "checksum",
        "this device is",
        "data-graph",
        "warm-up list",
    ];
    for (index, cause) in causes.into_iter().enumerate() {
        assert_contains(errors[index].as_str().unwrap(), cause);
    }
    assert_hits(Radv25, dir.path(), "--count 4", 4);
}

#[test]
fn an_import_that_cannot_be_done_is_a_bad_call() {
    let dir = temp();
    let blob = write(dir.path(), "blob", &Sample::on(Radv25).blob);
    let fifo = dir.path().join("fifo");
    make_fifo(&fifo);
    let fails = |command: &mut Command, why| {
        let ran = command.exits(2);
        assert_contains(&ran.stderr, why);
        assert_fields(
            &ran.json()["files"][0],
            json!({ "imported": false, "saved": false }),
        );
    };
    fails(
        import(Radv25, dir.path()).arg(dir.path().join("missing")),
        "missing",
    );
    fails(import(Radv25, dir.path()).arg(fifo), "fifo");
    fails(import(Radv25, &blob).arg(&blob), "blob/pipewarm");
    fails(
        import(Radv25, dir.path())
            .arg(&blob)
            .env("PIPEWARM_DISABLE", "1"),
        "PIPEWARM_DISABLE",
    );
}

/// Launches that a damaged import may cost before the guard undoes it.
const MAX_CRASHES: usize = 2;

/// The blob, with each of its pages but the first overwritten in turn.
fn damaged(blob: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (1..blob.len() / 4096).map(|page| {
        let mut blob = blob.to_vec();
        blob[page * 4096..][..4096].fill(0xff);
        blob
    })
}

/// Runs `start` until it succeeds, and returns how many times it crashed.
#[track_caller]
fn count_crashes(dir: &Path) -> usize {
    let lives = |_| start(Radv22, dir, "--count 4").run().code == Some(0);
    (0..=MAX_CRASHES).position(lives).expect("every start dies")
}

#[test]
fn a_source_that_kills_the_driver_costs_neither_the_cache_nor_later_starts() {
    let (sources, sample) = (temp(), Sample::on(Radv22));
    let good = path_of(&start(Radv22, sources.path(), "--first 20 --count 1").json());
    let (mut at_import, mut at_start) = (0, 0);
    for blob in damaged(&sample.blob) {
        let dir = temp();
        start(Radv22, dir.path(), EXISTING).json();
        let file = write(dir.path(), "damaged", &blob);
        // The good file is imported in between, where it could be blamed or mark the bad one as proven.
        let ran = import(Radv22, dir.path())
            .args([&file, &good, &file, &file, &good])
            .run();
        assert!(matches!(ran.code, Some(0 | 1)), "{ran:#?}");
        if ran.stderr.contains("the file crashed the driver (signal") {
            at_import += 1;
            assert_eq!(ran.code, Some(1));
        }

        match count_crashes(dir.path()) {
            0 => assert_hits(Radv22, dir.path(), "--first 20 --count 1", 1),
            _ => at_start += 1,
        }
        assert_hits(Radv22, dir.path(), EXISTING, 2);
        assert_hits(Radv22, dir.path(), "--count 4", 4);
    }
    assert!(
        at_import > 0 && at_start > 0,
        "crashes: {at_import} at import, {at_start} at a start"
    );
}
