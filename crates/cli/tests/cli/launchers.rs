//! Games behind wrappers, Wine, Steam and launchers, and what they stored under other names.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::{MetadataExt, symlink};
use std::process::{Command, Stdio};

use serde_json::json;
use xtask::drivers::Driver::{self, Radv22, Radv25};
use xtask::fault_layer::{Call, Fault, FaultLayer, Pick};
use xtask::game::{Game, Install, Leaving, Way, eventually};
use xtask::layer;
use xtask::shell::workspace_root;

use crate::run::{Sandbox, send, summary};
use crate::support::*;

/// Installs the test's game under each name. Its argument is `root`.
pub fn with_games(names: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    let game = Install::new(Way::Without).command(Radv25, &FaultLayer::new().unwrap());
    for name in names {
        fs::create_dir_all(sandbox.at(name).parent().unwrap()).unwrap();
        fs::hard_link(game.get_program(), sandbox.at(name)).unwrap();
    }
    symlink(workspace_root(), sandbox.at("root")).unwrap();
    sandbox
}

/// Writes the file `input`, which has the game create one pipeline from each shader.
pub fn plan(sandbox: &Sandbox, shaders: &[u32]) {
    let lines: String = shaders
        .iter()
        .map(|it| format!("create {it} 0\n"))
        .collect();
    fs::write(
        sandbox.at("input"),
        format!("open\n{lines}close\nreturn 0\n"),
    )
    .unwrap();
}

/// `pipewarm` with these words, on the sandbox's caches.
fn command(sandbox: &Sandbox, driver: Driver, words: &str) -> Command {
    let mut command = driver.command(sandbox.at("bin/pipewarm")).unwrap();
    command.args(words.split(' ')).current_dir(sandbox.at(""));
    command.env("PIPEWARM_DIR", sandbox.at("caches"));
    command
}

/// `pipewarm run` on the game, with `below` beneath our layer and replay off.
fn launch(sandbox: &Sandbox, driver: Driver, words: &str, below: &FaultLayer) -> Command {
    let mut command = command(sandbox, driver, &format!("run {words}"));
    command
        .env("VK_LAYER_PATH", sandbox.at("bin/pipewarm_layer.d"))
        .env("VK_INSTANCE_LAYERS", layer::NAME)
        .env("PIPEWARM_REPLAY", "0")
        .stdin(File::open(sandbox.at("input")).unwrap());
    below.enable(&mut command).unwrap();
    command
}

/// Plays these shaders, and gives those that the driver compiled.
#[track_caller]
fn play_on(sandbox: &Sandbox, driver: Driver, words: &str, shaders: &[u32]) -> Vec<u32> {
    plan(sandbox, shaders);
    let below = FaultLayer::new().unwrap();
    launch(sandbox, driver, words, &below).arg("root").exits(0);
    assert_eq!(below.ended(Call::Pipeline).len(), shaders.len());
    below.compiles().iter().map(|it| it.constant).collect()
}

#[track_caller]
fn play(sandbox: &Sandbox, words: &str, shaders: &[u32]) -> Vec<u32> {
    play_on(sandbox, Radv25, words, shaders)
}

const NONE: [u32; 0] = [];

/// The apps' folders, less their hashes.
fn apps(sandbox: &Sandbox) -> Vec<String> {
    let readable = |name: String| name.split('+').next().unwrap().to_owned();
    names_in(&sandbox.at("caches"))
        .into_iter()
        .map(readable)
        .collect()
}

/// Each file's name, inode and time.
fn snapshot(sandbox: &Sandbox, app: &str) -> Vec<(String, u64, i64)> {
    let folder = sandbox.at("caches").join(app);
    let describe = |name: String| {
        let file = fs::metadata(folder.join(&name)).unwrap();
        (name, file.ino(), file.mtime_nsec())
    };
    names_in(&folder).into_iter().map(describe).collect()
}

#[test]
fn each_game_has_one_folder_whatever_wraps_it_and_whatever_its_version() {
    let sandbox = with_games(&["one", "Two-1.2.AppImage", "Two-1.3.AppImage"]);
    assert_eq!(play(&sandbox, "env ./one", &[1]), [1]);
    assert_eq!(play(&sandbox, "env ./Two-1.2.AppImage", &[1]), [1]);
    assert_eq!(play(&sandbox, "nice ./one", &[1]), NONE);
    assert_eq!(play(&sandbox, "./Two-1.3.AppImage", &[1]), NONE);
    symlink("one", sandbox.at("linked")).unwrap();
    assert_eq!(play(&sandbox, "env ./linked", &[1]), NONE);
    assert_eq!(apps(&sandbox), ["Two", "linked", "one"]);
}

#[test]
fn games_under_wine_are_named_after_their_windows_programs() {
    let sandbox = with_games(&["wine64-preloader"]);
    plan(&sandbox, &[1]);
    for game in ["doom.exe", "quake.EXE"] {
        let script = format!(r"exec -a 'C:\Games\{game}' ./wine64-preloader root");
        let below = FaultLayer::new().unwrap();
        launch(&sandbox, Radv25, "bash -c", &below)
            .arg(script)
            .exits(0);
    }
    assert_eq!(apps(&sandbox), ["doom", "quake"]);
}

#[test]
fn an_app_image_names_only_the_program_inside_it() {
    let sandbox = with_games(&["mount/AppRun", "outside"]);
    for game in ["mount/AppRun", "./outside"] {
        play(
            &sandbox,
            &format!("env APPDIR=mount APPIMAGE=/apps/inside-2.0.AppImage {game}"),
            &[1],
        );
    }
    assert_eq!(apps(&sandbox), ["inside", "outside"]);
}

#[test]
fn steams_id_names_the_game_and_a_given_name_wins() {
    let sandbox = with_games(&["game"]);
    for words in [
        "env SteamAppId=70 ./game",
        "env SteamAppId=0 STEAM_COMPAT_APP_ID=220 ./game",
        "env SteamAppId=0 ./game",
        "env SteamAppId=70 PIPEWARM_APP=variable ./game",
        "--app flag env SteamAppId=70 ./game",
    ] {
        assert_eq!(play(&sandbox, words, &[1]), [1], "{words}");
    }
    assert_eq!(
        apps(&sandbox),
        ["flag", "game", "steam-220", "steam-70", "variable"]
    );
}

#[test]
fn a_wrappers_folder_is_read_and_never_changed() {
    let sandbox = with_games(&["one", "two"]);
    play(&sandbox, "--app env ./one", &[1, 2]);
    let before = snapshot(&sandbox, "env");
    assert_eq!(play(&sandbox, "env ./one", &[1, 3]), [3]);
    assert_eq!(play(&sandbox, "env ./two", &[2]), NONE);
    let cleared = command(&sandbox, Radv25, "clear --app two").exits(0);
    assert_contains(
        &cleared.stdout,
        "env: the app reads it, but other games may too",
    );
    assert_eq!(snapshot(&sandbox, "env"), before);

    command(&sandbox, Radv25, "clear --app env").exits(0);
    assert_eq!(apps(&sandbox), ["one"]);
    assert_eq!(play(&sandbox, "env ./one", &[1, 2, 3]), [2]);
}

#[test]
fn recipes_in_a_wrappers_folder_are_replayed_in_the_game() {
    let sandbox = with_games(&["game"]);
    play_on(&sandbox, Radv22, "--app env ./game", &[1, 2]);
    let below = FaultLayer::new().unwrap();
    let mut command = launch(&sandbox, Radv25, "env ./game root", &below);
    let mut game = Game::start(command.env_remove("PIPEWARM_REPLAY"));
    game.run("open");
    eventually(|| below.compiles().len() == 2);
    game.leaves(Leaving::DestroyDevice);
    assert_eq!(play(&sandbox, "./game", &[1, 2]), NONE);
}

#[test]
fn a_games_old_name_is_still_read_and_still_reaches_it_in_warm_and_clear() {
    let sandbox = with_games(&["Game-1.3.AppImage"]);
    let (old, new) = ("--app Game-1.2.AppImage", "./Game-1.3.AppImage");
    play_on(&sandbox, Radv22, &format!("{old} {new}"), &[1, 2]);
    assert_eq!(play_on(&sandbox, Radv22, new, &[1, 3]), [3]);

    let warmed = command(&sandbox, Radv25, &format!("warm --json {old}")).json();
    assert_fields(&warmed, json!({ "replayed": 3, "failed": 0 }));
    assert_eq!(play(&sandbox, new, &[1, 2, 3]), NONE);
    // The old folder has one driver's shards, and the game's has both drivers'.
    let mut export = command(&sandbox, Radv25, &format!("export-shards -o shards {old}"));
    assert_contains(&export.exits(2).stderr, "several sets");
    command(&sandbox, Radv25, &format!("clear {old}")).exits(0);
    assert_eq!(apps(&sandbox), [""; 0]);
}

#[test]
fn clearing_a_game_clears_its_old_folder_unless_another_game_had_that_name() {
    let sandbox = with_games(&["game"]);
    play(&sandbox, "./game", &[1]);
    for id in [1, 2] {
        assert_eq!(
            play(&sandbox, &format!("env SteamAppId={id} ./game"), &[1]),
            NONE
        );
    }
    command(&sandbox, Radv25, "clear --app steam-1").exits(0);
    assert_eq!(apps(&sandbox), ["game", "steam-2"]);
    command(&sandbox, Radv25, "clear --app steam-2").exits(0);
    assert_eq!(apps(&sandbox), [""; 0]);
}

#[test]
fn a_start_scripts_name_reaches_the_one_game_that_it_ran() {
    let sandbox = with_games(&["one", "two"]);
    play_on(&sandbox, Radv22, "env ./one", &[1]);
    command(&sandbox, Radv25, "warm --app env").exits(0);
    assert_eq!(play(&sandbox, "./one", &[1]), NONE);
    play(&sandbox, "env ./two", &[1]);
    command(&sandbox, Radv25, "clear --app env").exits(0);
    assert_eq!(apps(&sandbox), ["one", "two"]);
}

#[test]
fn a_wrappers_shard_that_kills_the_driver_does_not_keep_the_game_from_starting() {
    let sandbox = with_games(&["game"]);
    play(&sandbox, "--app env ./game", &[1]);
    let before = snapshot(&sandbox, "env");
    let survives = || {
        let below =
            FaultLayer::new()
                .unwrap()
                .inject(Fault::Abort, Call::CreateCache, Pick::Constant(1));
        launch(&sandbox, Radv25, "env ./game root", &below)
            .run()
            .code
            == Some(0)
    };
    assert_eq!([survives(), survives()], [false, true]);
    assert_eq!(snapshot(&sandbox, "env"), before);
}

/// Waits until the shell that runs this in the background has exited.
const AFTER_LAUNCHER: &str = "while kill -0 $$ 2>/dev/null; do sleep 0.02; done; sleep 0.3";

#[test]
fn a_game_that_starts_after_its_launcher_has_exited_is_counted() {
    let sandbox = with_games(&["game"]);
    plan(&sandbox, &[1, 2]);
    let script = format!("({AFTER_LAUNCHER}; exec ./game root <input) & exit 3");
    for from_shards in [0, 2] {
        assert_fields(
            &summary(&sandbox.script("--json", &script).exits(3)),
            json!({ "loaded": true, "pipelines": 2, "from_shards": from_shards, "left_running": false }),
        );
    }
}

#[test]
fn a_process_that_never_ends_does_not_hold_the_summary_back() {
    let sandbox = with_games(&["game"]);
    plan(&sandbox, &[1]);
    // The daemon ends with its input, which this test holds open.
    let mut command = sandbox.script(
        "",
        "exec 3<&0; cat <&3 >/dev/null 2>&1 & ./game root <input",
    );
    let (reader, _writer) = std::io::pipe().unwrap();
    let ran = command.stdin(reader).exits(0);
    assert_contains(&ran.stderr, "1 pipeline created");
    assert_contains(&ran.stderr, "has left processes running");
}

#[test]
fn a_signal_ends_the_wait_for_a_game_and_leaves_the_game_running() {
    let sandbox = with_games(&["game"]);
    let script =
        "exec 3<&0; (echo open; echo create 1 0; cat <&3) | ./game root >/dev/null & exit 3";
    let mut command = sandbox.script("", script);
    let mut child = command
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let input = child.stdin.take();
    let mut lines = BufReader::new(child.stderr.take().unwrap())
        .lines()
        .map(Result::unwrap);
    assert!(lines.any(|line| line.contains("waiting for the game")));
    send(&child, libc::SIGTERM);
    assert_eq!(child.wait().unwrap().code(), Some(3));
    drop(input);
    assert_contains(&lines.collect::<String>(), "has left processes running");
}
