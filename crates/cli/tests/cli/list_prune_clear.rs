//! `list`, `prune` and `clear`.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use pipewarm_ash::{Options, Store};
use serde_json::{Value, json};
use xtask::drivers::Driver::{Radv22, Radv25};

use crate::formats::{model, options};
use crate::support::*;

fn in_dir(dir: &Path, words: &str) -> Value {
    pipewarm(words).args(["--json", "--dir"]).arg(dir).json()
}

/// Stores two caches, a warm-up list, a model and an unrelated file. Returns the caches: the first
/// was last used 30 days ago.
fn fill(dir: &Path) -> [PathBuf; 2] {
    let old = path_of(&start(Radv22, dir, "--count 1").json());
    let folder = old.parent().unwrap();
    let store = Store::open(&options(dir)).unwrap();
    store.save_model("upscaler", &model()).unwrap();
    write(folder, "notes.txt", b"mine");
    let long_ago = SystemTime::now() - Duration::from_secs(30 * 24 * 60 * 60);
    for name in names_in(folder) {
        let file = File::open(folder.join(name)).unwrap();
        file.set_modified(long_ago).unwrap();
    }
    [old, path_of(&start(Radv25, dir, "--count 1").json())]
}

#[test]
fn list_shows_each_file_with_its_gpu() {
    let dir = temp();
    let [old, _] = fill(dir.path());
    let listed = in_dir(dir.path(), "list");
    assert_fields(&listed, json!({ "folder": old.parent() }));
    assert_eq!(
        column(&listed["files"], "kind"),
        json!(["keys", "vulkan", "vulkan", "model"])
    );

    let mut files = listed["files"].as_array().unwrap().iter();
    let entry = files.find(|file| path_of(file) == old).unwrap();
    let found = pipewarm("inspect --json").arg(&old).json();
    assert_fields(
        entry,
        json!({ "name": "default", "bytes": found["bytes"], "device": found["device"] }),
    );
    assert_eq!(
        fields(entry),
        "path name kind bytes last_used device content_version"
    );

    let text = pipewarm("list --dir").arg(dir.path()).exits(0).stdout;
    for part in [
        "AMD (0x1002)",
        "30 days ago",
        "upscaler: data-graph model",
        "4 files",
    ] {
        assert_contains(&text, part);
    }
}

#[test]
fn a_missing_folder_is_empty_and_is_not_made() {
    let dir = temp();
    for (words, field) in [
        ("list", "files"),
        ("prune", "removed"),
        ("clear", "removed"),
    ] {
        assert_eq!(in_dir(&dir.path().join("none"), words)[field], json!([]));
    }
    assert_eq!(names_in(dir.path()), [""; 0]);
}

#[test]
fn a_folder_that_cannot_be_read_is_a_bad_call() {
    let dir = temp();
    let file = write(dir.path(), "file", b"");
    for words in ["list", "prune", "clear"] {
        let ran = pipewarm(words)
            .args(["--json", "--dir"])
            .arg(&file)
            .exits(2);
        assert_contains(ran.json()["error"].as_str().unwrap(), "cannot list");
    }
}

#[test]
fn dir_and_app_reach_an_engines_folder_whatever_the_environment_says() {
    let (dir, moved) = (temp(), temp());
    let engine = Store::open(&Options::for_app("Studio", "Game").dir(dir.path())).unwrap();
    for words in ["list", "prune", "clear"] {
        let mut command = pipewarm(&format!("{words} --json --app Studio/Game"));
        let folder = &command.env("PIPEWARM_DIR", moved.path()).json()["folder"];
        assert!(Path::new(folder.as_str().unwrap()).starts_with(&moved));
        let json = command.arg("--dir").arg(dir.path()).json();
        assert_fields(&json, json!({ "folder": engine.folder() }));
    }
}

#[test]
fn each_limit_prunes_the_least_recently_used_and_a_dry_run_removes_nothing() {
    let dir = temp();
    let [old, new] = fill(dir.path());
    let folder = old.parent().unwrap();
    let before = names_in(folder);
    assert_eq!(in_dir(dir.path(), "prune")["removed"], json!([]));

    let room_for_one = fs::metadata(&new).unwrap().len();
    for (limit, cause) in [
        ("--max-age-days 7", "age"),
        ("--max-identities 1", "identities"),
        (&format!("--max-total-bytes {room_for_one}"), "total"),
    ] {
        let mut removed = in_dir(dir.path(), &format!("prune --dry-run {limit}"))["removed"].take();
        removed
            .as_array_mut()
            .unwrap()
            .retain(|file| file["bytes"] != 0);
        assert_eq!(column(&removed, "path"), json!([old]), "{limit}");
        assert_eq!(column(&removed, "cause"), json!([cause]));
    }
    assert_eq!(names_in(folder), before);

    assert_fields(
        &in_dir(dir.path(), "prune --max-age-days 7"),
        json!({ "dry_run": false }),
    );
    let left = in_dir(dir.path(), "list");
    assert_eq!(
        column(&left["files"], "kind"),
        json!(["keys", "vulkan", "model"])
    );
    assert!(!old.exists() && folder.join("notes.txt").exists());
}

#[test]
fn a_cache_over_the_file_limit_is_named_and_kept() {
    let dir = temp();
    let file = path_of(&start(Radv25, dir.path(), "--count 1").json());
    let pruned = in_dir(dir.path(), "prune --max-file-bytes 100");
    assert_eq!(column(&pruned["oversized"], "path"), json!([file]));
    assert!(file.exists());
}

#[test]
fn clear_keeps_models_unrelated_files_and_other_apps() {
    let dir = temp();
    let [old, _] = fill(dir.path());
    let other = path_of(&start(Radv25, dir.path(), "--count 1 --app other").json());

    let cleared = in_dir(dir.path(), "clear");
    assert_eq!(
        column(&cleared["removed"], "kind"),
        json!(["keys", "vulkan", "vulkan"])
    );
    assert_eq!(column(&cleared["kept"], "name"), json!(["upscaler"]));
    assert!(other.exists() && old.with_file_name("notes.txt").exists());
    let text = pipewarm("clear --dir").arg(dir.path()).exits(0).stdout;
    assert_contains(&text, "a data-graph model cannot be rebuilt");
    let next = start(Radv25, dir.path(), "--count 1 --warm-up").json();
    assert_fields(&next, json!({ "reason": "no file", "warmed": 0 }));
}

#[test]
fn all_finds_an_uninstalled_game_and_gives_its_space_back() {
    let dir = temp();
    let [old, _] = fill(dir.path());
    start(Radv25, dir.path(), "--count 1 --shards").json();
    let recipes = "/../recipe/tests/fixtures/workload-12.foz";
    let mut warm = on(Radv25, "warm --json --dir");
    warm.arg(dir.path())
        .arg(format!("{}{recipes}", env!("CARGO_MANIFEST_DIR")))
        .json();
    start(Radv25, dir.path(), "--count 1 --app played").json();
    fs::create_dir(dir.path().join("not-ours")).unwrap();
    let folder = old.parent().unwrap();
    let long_ago = SystemTime::now() - Duration::from_secs(12 * 365 * 24 * 60 * 60);
    for name in names_in(folder) {
        File::open(folder.join(name))
            .unwrap()
            .set_modified(long_ago)
            .unwrap();
    }

    let apps = in_dir(dir.path(), "list --all")["apps"].clone();
    assert_eq!(column(&apps, "app"), json!(["pipewarm", "played"]));
    assert!(apps[0]["bytes"].as_u64() > apps[1]["bytes"].as_u64());
    assert!(apps[0]["last_used"].as_u64() < apps[1]["last_used"].as_u64());

    let planned = in_dir(dir.path(), "prune --all --dry-run");
    assert!(old.exists());
    let pruned = in_dir(dir.path(), "prune --all");
    assert_eq!(
        column(&pruned["apps"], "removed"),
        column(&planned["apps"], "removed")
    );
    let left = in_dir(dir.path(), "list --all")["apps"].clone();
    assert_eq!(column(&left[0]["files"], "kind"), json!(["keys", "model"]));
    assert_eq!(left[1], apps[1]);
    assert!(folder.join("notes.txt").exists());
}

#[test]
fn clear_takes_the_name_that_list_all_printed_and_removes_an_emptied_folder() {
    let dir = temp();
    for app in ["Studio/Game", "copied"] {
        start(Radv25, dir.path(), &format!("--count 1 --app {app}")).json();
    }
    fs::rename(
        dir.path().join("copied"),
        dir.path().join("a \x1b[2J\ncopy"),
    )
    .unwrap();
    let listed = pipewarm("list --all --dir").arg(dir.path()).exits(0).stdout;
    let names = listed.lines().filter_map(|line| line.split_once(": "));
    for (name, _) in names {
        let mut clear = pipewarm("clear --json --dir");
        let cleared = clear.arg(dir.path()).args(["--app", name]).json();
        assert_eq!(
            column(&cleared["removed"], "kind"),
            json!(["keys", "vulkan"])
        );
    }
    assert_eq!(names_in(dir.path()), [""; 0]);
}
