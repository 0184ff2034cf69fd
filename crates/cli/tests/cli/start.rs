//! `start`, on the real drivers.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::process::Stdio;
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};
use xtask::drivers::Driver::{Lavapipe, Radv22, Radv25};

use crate::formats::{flipped, record};
use crate::support::*;

#[test]
fn the_second_start_hits_on_every_pipeline_and_leaves_the_file_alone() {
    for driver in RADV {
        let dir = temp();
        let cold = start(driver, dir.path(), "--count 8").json();
        assert_fields(
            &cold,
            json!({ "load": "cold", "reason": "no file", "hits": 0, "saved": true }),
        );
        let file = path_of(&cold);
        let state = || {
            let metadata = fs::metadata(&file).unwrap();
            (
                metadata.ino(),
                metadata.modified().unwrap(),
                fs::read(&file).unwrap(),
            )
        };
        let before = state();

        let warm = start(driver, dir.path(), "--count 8").json();
        assert_fields(
            &warm,
            json!({ "load": "warm", "reason": null, "path": file }),
        );
        assert_fields(&warm, json!({ "pipelines": 8, "hits": 8, "saved": false }));
        assert!(state() == before, "the file was rewritten on {driver}");
        assert_eq!(
            fields(&warm),
            "load reason path pipelines hits saved open_ms create_ms save_ms"
        );
    }
}

#[test]
fn another_gpu_and_back_again_is_warm() {
    for driver in RADV {
        let dir = temp();
        let on_gpu = |family| {
            start(driver, dir.path(), "--count 2")
                .env("RADV_FORCE_FAMILY", family)
                .json()
        };
        on_gpu("navi21");
        let other = json!({ "load": "cold", "reason": "the cache is for another device" });
        assert_fields(&on_gpu("polaris10"), other);
        assert_fields(&on_gpu("navi21"), json!({ "load": "warm", "hits": 2 }));
        assert_fields(&on_gpu("polaris10"), json!({ "load": "warm", "hits": 2 }));
    }
}

#[test]
fn a_driver_update_is_cold_and_going_back_is_warm() {
    let dir = temp();
    start(Radv22, dir.path(), "--count 2").json();
    let updated = start(Radv25, dir.path(), "--count 2").exits(0);
    assert_fields(
        &updated.json(),
        json!({ "load": "cold", "reason": "the driver changed", "hits": 0 }),
    );
    assert_contains(&updated.stderr, "driver 0x5803006");
    for driver in RADV {
        let again = start(driver, dir.path(), "--count 2").json();
        assert_fields(&again, json!({ "load": "warm", "hits": 2 }));
    }
}

#[test]
fn overlapping_processes_keep_each_others_pipelines() {
    for driver in RADV {
        let dir = temp();
        let folder = dir.path().join("pipewarm");
        fs::create_dir(&folder).unwrap();
        // While this lock is held neither process can save, so both load before either has written.
        let lock = File::create(folder.join("save.lock")).unwrap();
        fs4::FileExt::lock(&lock).unwrap();
        let mut children = ["--first 0", "--first 4"].map(|first| {
            let mut command = start(driver, dir.path(), &format!("{first} --count 4"));
            command.stdout(Stdio::piped()).spawn().unwrap()
        });
        let is_saving = |id: u32| {
            let mut open = fs::read_dir(format!("/proc/{id}/fd")).unwrap().flatten();
            open.any(|fd| fs::read_link(fd.path()).is_ok_and(|file| file.ends_with("save.lock")))
        };
        for child in &mut children {
            while !is_saving(child.id()) {
                assert_eq!(child.try_wait().unwrap(), None, "it ended without saving");
                thread::sleep(Duration::from_millis(5));
            }
        }
        drop(lock);

        for child in children {
            let output = child.wait_with_output().unwrap();
            let json: Value = serde_json::from_slice(&output.stdout).unwrap();
            assert_fields(&json, json!({ "load": "cold", "saved": true }));
        }
        let both = start(driver, dir.path(), "--count 8 --warm-up").json();
        assert_fields(&both, json!({ "hits": 8, "warmed": 8, "saved": false }));
    }
}

#[test]
fn a_warm_up_covers_the_first_start_after_a_driver_update() {
    let dir = temp();
    start(Radv22, dir.path(), "--count 8").json();
    let updated = start(Radv25, dir.path(), "--first 2 --count 6 --warm-up").json();
    assert_fields(
        &updated,
        json!({ "load": "cold", "reason": "the driver changed" }),
    );
    assert_fields(
        &updated,
        json!({ "warmed": 8, "pipelines": 6, "hits": 6, "saved": true }),
    );
}

#[test]
fn the_warm_ups_own_hits_are_not_counted() {
    let dir = temp();
    start(Radv25, dir.path(), "--count 4").json();
    let again = start(Radv25, dir.path(), "--first 3 --count 2 --warm-up").json();
    assert_fields(&again, json!({ "load": "warm", "warmed": 4, "hits": 1 }));
}

#[test]
fn a_key_that_is_no_pipeline_fails_and_the_rest_go_on() {
    let dir = temp();
    record(dir.path(), &["0", "water", "1"]);
    let ran = start(Radv25, dir.path(), "--count 2 --warm-up").exits(0);
    assert_fields(&ran.json(), json!({ "warmed": 3, "hits": 2 }));
    assert_contains(&ran.stderr, "\"water\"");
    assert_contains(&ran.stderr, "1 of 3 warm-up keys failed");
}

#[test]
fn a_damaged_warm_up_list_is_reported_and_replaced() {
    let dir = temp();
    let list = flipped(record(dir.path(), &["0"]));
    write(dir.path(), "pipewarm/default.keys.pwc", &list);
    let ran = start(Radv25, dir.path(), "--count 2 --warm-up").exits(0);
    assert_fields(&ran.json(), json!({ "warmed": 0 }));
    assert_contains(&ran.stderr, "wrong checksum");
    let again = start(Radv25, dir.path(), "--count 0 --warm-up").json();
    assert_fields(&again, json!({ "warmed": 2, "pipelines": 0, "hits": 0 }));
}

#[test]
fn a_damaged_cache_is_cold_with_its_reason_and_is_replaced() {
    let dir = temp();
    let file = path_of(&start(Radv25, dir.path(), "--count 1").json());
    let good = fs::read(&file).unwrap();
    for (bytes, reason) in [
        (Vec::new(), "the file is truncated"),
        (good[..good.len() / 2].to_vec(), "the file is truncated"),
        (flipped(good.clone()), "wrong checksum"),
        ([&good[..], b"more"].concat(), "wrong checksum"),
        (vec![0; good.len()], "unknown format"),
    ] {
        fs::write(&file, bytes).unwrap();
        let ran = start(Radv25, dir.path(), "--count 1").exits(0);
        assert_fields(
            &ran.json(),
            json!({ "load": "cold", "reason": reason, "saved": true }),
        );
        assert_contains(&ran.stderr, reason);
        assert_fields(
            &start(Radv25, dir.path(), "--count 1").json(),
            json!({ "hits": 1 }),
        );
    }
}

#[test]
fn a_folder_or_a_fifo_where_the_file_should_be_does_not_stop_the_start() {
    let dir = temp();
    let file = path_of(&start(Radv25, dir.path(), "--count 0").json());
    let starts_cold = || {
        let ran = start(Radv25, dir.path(), "--count 1").exits(0);
        assert_fields(
            &ran.json(),
            json!({ "reason": "the file is unreadable", "pipelines": 1 }),
        );
    };
    fs::create_dir_all(&file).unwrap();
    starts_cold();
    fs::remove_dir(&file).unwrap();
    make_fifo(&file);
    starts_cold();
}

#[test]
fn a_file_where_the_folder_should_be_fails_only_the_save() {
    let dir = temp();
    let file = write(dir.path(), "file", b"mine");
    let ran = start(Radv25, &file, "--count 1").exits(0);
    assert_fields(
        &ran.json(),
        json!({ "load": "cold", "pipelines": 1, "saved": false }),
    );
    assert_contains(&ran.stderr, "the cache was not saved");
    assert_contains(&ran.stderr, "the warm-up list was not saved");
    assert_eq!(fs::read(file).unwrap(), b"mine");
}

#[test]
fn a_lock_that_is_never_released_fails_only_the_save() {
    let dir = temp();
    let folder = dir.path().join("pipewarm");
    start(Radv25, dir.path(), "--count 1").json();
    let lock = File::open(folder.join("save.lock")).unwrap();
    fs4::FileExt::lock(&lock).unwrap();
    let ran = start(Radv25, dir.path(), "--count 2").exits(0);
    assert_fields(
        &ran.json(),
        json!({ "load": "warm", "hits": 1, "saved": false }),
    );
    assert_contains(&ran.stderr, "another process holds the lock");
}

#[test]
fn the_off_switch_neither_loads_nor_writes() {
    let dir = temp();
    let disabled = || {
        start(Radv25, dir.path(), "--count 1")
            .env("PIPEWARM_DISABLE", "1")
            .json()
    };
    let off = json!({ "reason": "disabled by PIPEWARM_DISABLE", "hits": 0, "saved": false });
    assert_fields(&disabled(), off.clone());
    assert_eq!(names_in(dir.path()), [""; 0]);
    start(Radv25, dir.path(), "--count 1").json();
    assert_fields(&disabled(), off);
}

#[test]
fn the_dir_flag_overrides_the_variable_which_overrides_the_default() {
    let dir = temp();
    let [flag, variable, system] = ["flag", "variable", "system"].map(|name| dir.path().join(name));
    let mut command = on(Radv25, "start --json --count 1");
    let saves_in = |json: Value, root: &std::path::Path| {
        assert_eq!(path_of(&json).parent().unwrap(), root.join("pipewarm"));
        assert!(path_of(&json).is_file());
    };
    saves_in(
        command.env("XDG_CACHE_HOME", &system).json(),
        &system.join("pipewarm"),
    );
    saves_in(command.env("PIPEWARM_DIR", &variable).json(), &variable);
    saves_in(command.arg("--dir").arg(&flag).json(), &flag);
}

#[test]
fn a_path_with_spaces_and_bytes_that_are_not_utf8_works() {
    let dir = temp();
    let odd = dir.path().join(OsStr::from_bytes(b"my games \xff"));
    start(Radv25, &odd, "--count 1").json();
    let warm = start(Radv25, &odd, "--count 1").json();
    assert_fields(&warm, json!({ "load": "warm", "hits": 1 }));
    assert_contains(
        warm["path"].as_str().unwrap(),
        "my games \u{fffd}/pipewarm/",
    );
}

#[test]
fn an_app_name_is_never_a_path() {
    let dir = temp();
    let root = dir.path().join("root");
    let json = start(Radv25, &root, "--count 1 --app ../..").json();
    assert_eq!(path_of(&json).ancestors().nth(2).unwrap(), root);
    assert_eq!(names_in(dir.path()), ["root"]);
}

#[test]
fn a_driver_that_caches_nothing_still_starts() {
    let dir = temp();
    for _ in 0..2 {
        let json = start(Lavapipe, dir.path(), "--count 1").json();
        assert_fields(
            &json,
            json!({ "load": "cold", "pipelines": 1, "saved": false }),
        );
    }
}

#[test]
fn without_json_the_start_is_reported_as_text() {
    let dir = temp();
    let mut command = on(Radv25, "start --count 2 --dir");
    assert_contains(&command.arg(dir.path()).exits(0).stdout, "cold: no file");
    let warm = command.exits(0).stdout;
    for part in ["warm: ", "2 pipelines", "2 hits", "nothing new", ".pwc"] {
        assert_contains(&warm, part);
    }
}

#[test]
fn a_hit_in_the_drivers_own_disk_cache_is_never_counted_as_ours() {
    use xtask::drivers::{Driver, VENDORS};
    for &driver in VENDORS {
        let mesa = temp();
        let first_start = || {
            start(driver, temp().path(), "--count 1")
                .env_remove("MESA_SHADER_CACHE_DISABLE")
                .env("MESA_SHADER_CACHE_DIR", mesa.path())
                .json()
        };
        first_start();
        assert_ne!(names_in(mesa.path()), [""; 0], "{driver}");
        let hits = matches!(driver, Driver::Radv26 | Driver::Anv).then_some(0);
        assert_fields(&first_start(), json!({ "load": "cold", "hits": hits }));
    }
}
