//! `pipewarm run`: what the program and its caller see.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;
use xtask::drivers::Driver;
use xtask::layer;

use crate::support::{Ran, Run, has, names_in, says};

/// A folder with the command in `bin`, in which commands run.
pub struct Place(TempDir);

impl Place {
    /// With the layer beside the command, as in cargo's target folder.
    pub fn new() -> Self {
        Self::with_layer_in(Some("bin"))
    }

    fn with_layer_in(folder: Option<&str>) -> Self {
        // Links, and so on cargo's file system: a fresh copy could be "busy" when it is run.
        let place = Self(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
        for folder in ["bin", "lib"] {
            fs::create_dir(place.at(folder)).unwrap();
        }
        fs::hard_link(env!("CARGO_BIN_EXE_pipewarm"), place.at("bin/pipewarm")).unwrap();
        if let Some(folder) = folder {
            fs::hard_link(
                layer::library().unwrap(),
                place.at(folder).join(layer::file_name()),
            )
            .unwrap();
        }
        place
    }

    pub fn at(&self, path: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(path)
    }

    /// `pipewarm run` on RADV with these words, split at spaces.
    pub fn run(&self, words: &str) -> Command {
        let mut command = Driver::Radv25.command(self.at("bin/pipewarm")).unwrap();
        command
            .current_dir(&self.0)
            .env("XDG_CACHE_HOME", self.at("home"));
        command.arg("run").args(words.split_whitespace());
        command
    }

    /// The same, for a shell script.
    pub fn script(&self, words: &str, script: &str) -> Command {
        let mut command = self.run(words);
        command.args(["--", "sh", "-c", script]);
        command
    }
}

/// The last line of standard error, under `--json`.
#[track_caller]
pub fn summary(ran: &Ran) -> Value {
    let last = ran.stderr.lines().last().unwrap_or_default();
    serde_json::from_str(last).unwrap_or_else(|error| panic!("{error}: {ran:#?}"))
}

#[test]
fn a_second_run_comes_from_shards_wherever_the_layer_is_found() {
    for folder in ["bin", "lib"] {
        let place = Place::with_layer_in(Some(folder));
        let start = || place.run("-- bin/pipewarm start --first 3 --count 1");
        let cold = start().env_remove("VK_LAYER_PATH").exits(0);
        says(&cold.stderr, "1 pipeline created, 0 from a shard");
        says(&cold.stderr, "the other 1 took ");
        let warm = start().exits(0);
        says(&warm.stderr, "1 pipeline created, 1 from a shard");
        assert!(!warm.stderr.contains("the other"), "{warm:#?}");
        assert_eq!(names_in(&place.at("home/pipewarm")), ["pipewarm"]);
    }
}

#[test]
fn children_are_counted_and_share_the_programs_app_and_folder() {
    let place = Place::new();
    let start = "../bin/pipewarm start --app own --first 3 --count 1";
    let script = format!("cd lib && {start} && {start}");
    let ran = place.script("--json --dir caches", &script).exits(0);
    has(
        &summary(&ran),
        json!({ "loaded": true, "pipelines": 2, "from_shards": 1 }),
    );
    place.script("--dir caches --app named", &script).exits(0);
    assert_eq!(names_in(&place.at("caches")), ["named", "own", "sh"]);
}

#[test]
fn the_streams_and_the_exit_code_are_the_programs() {
    let place = Place::new();
    let mut command = place.script("", "cat; echo theirs >&2; exit 42");
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdin.take().unwrap().write_all(b"\xff in").unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (output.status.code(), &*output.stdout),
        (Some(42), &b"\xff in"[..])
    );
    says(
        &String::from_utf8_lossy(&output.stderr),
        "theirs\npipewarm: the layer was never loaded",
    );
    assert_eq!(
        place.run("echo --json --dir").exits(0).stdout,
        "--json --dir\n"
    );
}

/// Starts a script that prints a line once it is ready, and waits for that.
fn ready(place: &Place, script: &str) -> Child {
    let mut command = place.script("", script);
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null());
    // A kill leaves the temporary folder behind.
    let mut child = command.env("TMPDIR", place.at("lib")).spawn().unwrap();
    BufReader::new(child.stdout.as_mut().unwrap())
        .read_line(&mut String::new())
        .unwrap();
    child
}

fn send(child: &Child, signal: i32) {
    // SAFETY: it takes only numbers, and the child has not been waited for.
    assert_eq!(unsafe { libc::kill(child.id() as i32, signal) }, 0);
}

#[test]
fn signals_reach_the_program_and_its_death_by_one_is_ours() {
    let place = Place::new();
    for signal in [libc::SIGTERM, libc::SIGUSR1] {
        let mut trapping = ready(
            &place,
            "trap 'exit 7' TERM USR1; echo; for _ in $(seq 600); do sleep 0.05; done",
        );
        send(&trapping, signal);
        assert_eq!(trapping.wait().unwrap().code(), Some(7));
    }
    for signal in [libc::SIGTERM, libc::SIGKILL] {
        let plain = ready(
            &place,
            "echo; for _ in $(seq 600); do sleep 0.05; done; echo survived",
        );
        send(&plain, signal);
        let output = plain.wait_with_output().unwrap();
        assert_eq!(
            (output.status.signal(), output.stdout),
            (Some(signal), vec![])
        );
    }
    let crashed = place
        .script("", "ulimit -c 0; kill -SEGV $$")
        .output()
        .unwrap();
    assert_eq!(crashed.status.signal(), Some(libc::SIGSEGV));
    says(&String::from_utf8_lossy(&crashed.stderr), "never loaded");
}

#[test]
fn the_program_inherits_the_signals_that_its_caller_ignores_and_blocks_none() {
    let place = Place::new();
    let masks = |launcher: &str| {
        let script =
            format!("trap '' HUP; exec {launcher} grep -E '^Sig(Blk|Ign)' /proc/self/status");
        Command::new("sh")
            .current_dir(place.at(""))
            .args(["-c", &script])
            .exits(0)
            .stdout
    };
    assert_eq!(masks("bin/pipewarm run --"), masks(""));
}

#[test]
fn the_users_layers_and_search_path_are_kept() {
    let place = Place::new();
    let show = || {
        place.script(
            "",
            "echo $VK_INSTANCE_LAYERS,$VK_LAYER_PATH,$VK_ADD_LAYER_PATH",
        )
    };
    let (ours, manifest) = (
        layer::NAME,
        fs::canonicalize(place.at("bin"))
            .unwrap()
            .join("pipewarm_layer.json"),
    );
    let mut replaced = show();
    replaced.envs([
        ("VK_INSTANCE_LAYERS", "theirs"),
        ("VK_LAYER_PATH", "/a"),
        ("VK_ADD_LAYER_PATH", "/b"),
    ]);
    assert_eq!(
        replaced.exits(0).stdout,
        format!("theirs:{ours},/a:{},/b\n", manifest.display())
    );
    let mut added = show();
    added.env("VK_INSTANCE_LAYERS", format!("{ours}:theirs"));
    added
        .env_remove("VK_LAYER_PATH")
        .env("VK_ADD_LAYER_PATH", "/b");
    assert_eq!(
        added.exits(0).stdout,
        format!("{ours}:theirs,,/b:{}\n", manifest.display())
    );
}

#[test]
fn a_bad_call_names_its_cause_before_the_program_runs() {
    let place = Place::new();
    says(
        &place.run("no-such-program").exits(127).stderr,
        "cannot run no-such-program",
    );
    says(&place.run("./lib").exits(126).stderr, "cannot run ./lib");
    for (words, cause) in [
        ("--report out.txt", ".html or .json"),
        ("--report missing/out.html", "cannot write missing/out.html"),
    ] {
        let refused = place.script(words, "echo ran").exits(2);
        says(&refused.stderr, cause);
        assert_eq!(refused.stdout, "");
    }
    says(
        &Place::with_layer_in(None).run("true").exits(2).stderr,
        "cargo xtask install --prefix",
    );
}

#[test]
fn a_save_that_fails_under_the_layer_is_told_afterwards() {
    let place = Place::new();
    let ran = place
        .run("--json --dir bin/pipewarm -- bin/pipewarm start --first 3 --count 1")
        .run();
    says(
        summary(&ran)["warnings"][0].as_str().unwrap(),
        "bin/pipewarm",
    );
}
