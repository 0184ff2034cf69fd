//! `warm --all` and `--gpu`, and the record of a launch that they go by.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use pipewarm_ash::Options;
use pipewarm_replay::internal::Launch;
use serde_json::json;
use xtask::drivers::Driver::{self, Lavapipe, Radv22, Radv25};
use xtask::fault_layer::{Call, Fault, FaultLayer, Pick};
use xtask::game::{Install, Leaving, Way, eventually, pipelines};

use crate::hooked_game::{compiled, game, is_game};
use crate::support::*;

fn warm(driver: Driver, dir: &Path, words: &str) -> Command {
    let mut command = on(driver, &format!("warm --json {words}"));
    command.arg("--dir").arg(dir);
    command
}

fn record_of(dir: &Path, app: &str) -> PathBuf {
    dir.join(app).join("default.recipes.launch")
}

#[test]
fn every_app_is_warmed_as_it_last_ran_and_the_latest_first() {
    if is_game() {
        return;
    }
    let (dir, tester) = (temp(), temp());
    let (dir, file) = (dir.path(), tester.path().join("c.recipes"));
    game(Radv22, tester.path(), "app=c :5-6").exits(0);
    let tested = tester.path().join("c");
    pipewarm("merge-recipes -o").args([&file, &tested]).exits(0);
    let (editor, shipped) = (
        "name=Editor version=3",
        format!("app=c shipped={}", file.display()),
    );
    for script in [
        "app=a :0",
        "app=b :1",
        &format!("{shipped} :5"),
        &format!("{editor} :2"),
        "app=a :0",
    ] {
        game(Radv22, dir, script).exits(0);
    }
    // As a release left it that recorded no launch.
    fs::remove_file(record_of(dir, "b")).unwrap();

    let reply = warm(Radv25, dir, "--all").json();
    let order = json!(["a", "Studio-Game+c9753797ae67", "c", "b"]);
    assert_eq!(column(&reply["apps"], "app"), order);
    assert_eq!(column(&reply["apps"], "replayed"), json!([1, 1, 2, 1]));
    for script in [
        "app=a :0",
        "app=b :1",
        "app=c :5-6",
        &format!("{editor} :2"),
    ] {
        assert!(compiled(game(Radv25, dir, script)).is_empty(), "{script}");
    }
}

#[test]
fn a_launch_like_the_last_writes_nothing_new() {
    if is_game() {
        return;
    }
    let dir = temp();
    let state = || {
        game(Radv25, dir.path(), "app=a :0-1").exits(0);
        let record = record_of(dir.path(), "a").metadata().unwrap();
        (
            (names_in(&dir.path().join("a")), record.ino()),
            record.modified().unwrap(),
        )
    };
    let [_, (files, time), (same_files, later)] = [state(), state(), state()];
    assert_eq!(files, same_files);
    assert!(later > time);
}

#[test]
fn with_nothing_to_do_no_device_is_created_for_a_hundred_apps_and_lost_shards_are_noticed() {
    if is_game() {
        return;
    }
    let dir = temp();
    let dir = dir.path();
    game(Radv25, dir, "app=a :0-1").exits(0);
    for copy in 1..100 {
        let folders = [dir.join("a"), dir.join(format!("a{copy}"))];
        Command::new("cp").arg("-aT").args(folders).exits(0);
    }
    for _ in 0..2 {
        let (below, mut command) = (FaultLayer::new().unwrap(), warm(Radv25, dir, "--all"));
        below.enable(&mut command).unwrap();
        let reply = command.json();
        assert_eq!(column(&reply["apps"], "state"), json!(vec!["current"; 100]));
        assert!(below.events().is_empty());
    }
    for name in names_in(&dir.join("a7"))
        .iter()
        .filter(|it| it.contains(".shards."))
    {
        fs::remove_file(dir.join("a7").join(name)).unwrap();
    }
    assert_eq!(warm(Radv25, dir, "--all").json()["replayed"], 2);
}

#[test]
fn the_gpu_is_the_one_that_the_game_ran_on_unless_it_is_named() {
    if is_game() {
        return;
    }
    let dir = temp();
    let dir = dir.path();
    let on_both = |words: &str| {
        let manifest = |driver| {
            let command = on(driver, "");
            let found = command.get_envs().find(|it| it.0 == "VK_ICD_FILENAMES");
            OsString::from(found.unwrap().1.unwrap())
        };
        let mut command = warm(Radv25, dir, words);
        command.env(
            "VK_ICD_FILENAMES",
            [Radv25, Lavapipe].map(manifest).join(":".as_ref()),
        );
        command
    };
    game(Lavapipe, dir, "app=a :0").exits(0);
    game(Radv22, dir, "app=b :1").exits(0);
    assert_contains(&on_both("--app a").json()["device"].to_string(), "llvmpipe");
    let reply = on_both("--all").json();
    assert!(!reply["apps"][0]["device"].to_string().contains("llvmpipe"));
    assert!(compiled(game(Radv25, dir, "app=b :1")).is_empty());

    let listed = on_both("--all --gpu nonesuch").exits(2).stderr;
    assert_contains(&listed, "llvmpipe");
    let radeon = listed.split_whitespace().find(|it| it.starts_with("1002:"));
    let reply = on_both(&format!("--all --gpu {}", radeon.unwrap())).json();
    assert_eq!(
        column(&reply["apps"], "state"),
        json!(["current", "warmed"])
    );
    assert!(compiled(game(Radv25, dir, "app=a :0")).is_empty());
    let reply = on_both("--app b --gpu LLVM").json();
    assert_contains(&reply["device"].to_string(), "llvmpipe");
    let reply = warm(Lavapipe, dir, "--all").json();
    assert_eq!(column(&reply["apps"], "state"), json!(vec!["skipped"; 2]));
}

#[test]
fn a_game_that_starts_stops_the_compiling_until_it_has_ended() {
    let all = pipelines(0..12, 0..1);
    let install = Install::with_recipes(Way::Layer, &all);
    let slow = Fault::Slow(Duration::from_millis(400));
    let below = FaultLayer::new()
        .unwrap()
        .inject(slow, Call::Pipeline, Pick::Any);
    let beside = FaultLayer::new().unwrap();
    let mut other = install.command(Radv25, &beside);
    other.env("PIPEWARM_APP", "other");
    let mut other = install.start(other);

    let mut command = warm(Radv25, install.dir(), "--all --threads 1");
    below.enable(&mut command).unwrap();
    let command = command.stdout(Stdio::null()).stderr(Stdio::piped());
    let mut warming = command.spawn().unwrap();
    eventually(|| !below.compiles().is_empty());
    other.run("open");
    let mut lines = BufReader::new(warming.stderr.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().contains("waiting while other runs")));
    let before = below.compiles().len();
    std::thread::sleep(Duration::from_secs(1));
    assert!(before < all.len() && below.compiles().len() == before);

    other.leaves(Leaving::DestroyDevice);
    assert!(warming.wait().unwrap().success());
    assert_eq!(below.compiles().len(), all.len());
    assert!(install.missing(&all).is_empty());
}

#[test]
fn a_bad_record_or_a_lost_file_costs_nothing_else_and_what_cannot_gain_is_passed_over() {
    if is_game() {
        return;
    }
    let dir = temp();
    let dir = dir.path();
    let apps = ["damaged", "huge", "foreign", "lost", "old", "arm"];
    for app in apps {
        let ran = game(
            Radv22,
            dir,
            &format!("app={app} shipped=/no/such.recipes :0"),
        )
        .exits(0);
        assert_contains(&ran.stderr, "shipped: /no/such.recipes");
    }
    let open = |app| {
        File::options()
            .write(true)
            .open(record_of(dir, app))
            .unwrap()
    };
    open("damaged").set_len(100).unwrap();
    open("huge").set_len(1 << 32).unwrap();
    fs::write(record_of(dir, "foreign"), "text").unwrap();
    let long_ago = SystemTime::now() - Duration::from_secs(400 * 24 * 60 * 60);
    open("old").set_modified(long_ago).unwrap();
    let options = Options::for_app("", "arm").dir(dir);
    let (mut launch, _) = Launch::last(&options).unwrap().unwrap();
    launch.gpu.as_mut().unwrap().identity.architecture = 183;
    launch.save(&options).unwrap();

    let ran = warm(Radv25, dir, "--all").exits(0);
    for app in &apps[..3] {
        assert_contains(&ran.stderr, &format!("{app}/default.recipes.launch"));
    }
    assert_contains(&ran.stderr, "/no/such.recipes is no longer there");
    let reply = ran.json();
    assert_eq!(reply["replayed"], 4);
    let reasons = column(&reply["apps"], "reason").to_string();
    assert_contains(&reasons, "400 days ago");
    assert_contains(&reasons, "another architecture");
}
