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

use crate::support::{Finished, Run, assert_contains, assert_fields, names_in};

/// A folder with the command in `bin`, in which commands run.
pub struct Sandbox(TempDir);

impl Sandbox {
    /// Puts the layer beside the command, as in cargo's target folder.
    pub fn new() -> Self {
        Self::with_layer_in(Some("bin"))
    }

    fn with_layer_in(folder: Option<&str>) -> Self {
        // Running a fresh copy can fail with `ETXTBSY`, so these are hard links on cargo's file system.
        let sandbox = Self(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
        for folder in ["bin", "lib"] {
            fs::create_dir(sandbox.at(folder)).unwrap();
        }
        fs::hard_link(env!("CARGO_BIN_EXE_pipewarm"), sandbox.at("bin/pipewarm")).unwrap();
        if let Some(folder) = folder {
            fs::hard_link(
                layer::library().unwrap(),
                sandbox.at(folder).join(layer::file_name()),
            )
            .unwrap();
        }
        sandbox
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

    /// `pipewarm run` on a shell script.
    pub fn script(&self, words: &str, script: &str) -> Command {
        let mut command = self.run(words);
        command.args(["--", "sh", "-c", script]);
        command
    }
}

/// The last line of standard error, under `--json`.
#[track_caller]
pub fn summary(ran: &Finished) -> Value {
    let last = ran.stderr.lines().last().unwrap_or_default();
    serde_json::from_str(last).unwrap_or_else(|error| panic!("{error}: {ran:#?}"))
}

#[test]
fn a_second_run_comes_from_shards_wherever_the_layer_is_found() {
    for folder in ["bin", "lib"] {
        let sandbox = Sandbox::with_layer_in(Some(folder));
        let start = || sandbox.run("-- bin/pipewarm start --first 3 --count 1");
        let cold = start().env_remove("VK_LAYER_PATH").exits(0);
        assert_contains(&cold.stderr, "1 pipeline created, 0 from a shard");
        assert_contains(&cold.stderr, "the other 1 took ");
        let warm = start().exits(0);
        assert_contains(&warm.stderr, "1 pipeline created, 1 from a shard");
        assert!(!warm.stderr.contains("the other"), "{warm:#?}");
        assert_eq!(names_in(&sandbox.at("home/pipewarm")), ["pipewarm"]);
    }
}

#[test]
fn children_are_counted_and_use_the_given_app_and_folder() {
    let sandbox = Sandbox::new();
    let start = "../bin/pipewarm start --app own --first 3 --count 1";
    let script = format!("cd lib && {start} && {start}");
    let ran = sandbox.script("--json --dir caches", &script).exits(0);
    assert_fields(
        &summary(&ran),
        json!({ "loaded": true, "pipelines": 2, "from_shards": 1 }),
    );
    sandbox.script("--dir caches --app named", &script).exits(0);
    assert_eq!(
        names_in(&sandbox.at("caches")),
        ["named", "own", "pipewarm"]
    );
}

#[test]
fn the_streams_and_the_exit_code_are_the_programs() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.script("", "cat; echo theirs >&2; exit 42");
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
    assert_contains(
        &String::from_utf8_lossy(&output.stderr),
        "theirs\npipewarm: the layer was never loaded",
    );
    assert_eq!(
        sandbox.run("echo --json --dir").exits(0).stdout,
        "--json --dir\n"
    );
}

/// Starts a script that prints a line once it is ready, and waits for that.
fn ready(sandbox: &Sandbox, script: &str) -> Child {
    let mut command = sandbox.script("", script);
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null());
    // A killed command leaves its temporary folder behind, so that goes in the sandbox.
    let mut child = command.env("TMPDIR", sandbox.at("lib")).spawn().unwrap();
    BufReader::new(child.stdout.as_mut().unwrap())
        .read_line(&mut String::new())
        .unwrap();
    child
}

pub fn send(child: &Child, signal: i32) {
    // SAFETY: `kill` takes no pointers, and the id is still the child's, which was not waited for.
    assert_eq!(unsafe { libc::kill(child.id() as i32, signal) }, 0);
}

#[test]
fn signals_reach_the_program_and_the_one_that_kills_it_kills_the_command() {
    let sandbox = Sandbox::new();
    for signal in [libc::SIGTERM, libc::SIGUSR1] {
        let mut trapping = ready(
            &sandbox,
            "trap 'exit 7' TERM USR1; echo; for _ in $(seq 600); do sleep 0.05; done",
        );
        send(&trapping, signal);
        assert_eq!(trapping.wait().unwrap().code(), Some(7));
    }
    for signal in [libc::SIGTERM, libc::SIGKILL] {
        let plain = ready(
            &sandbox,
            "echo; for _ in $(seq 600); do sleep 0.05; done; echo survived",
        );
        send(&plain, signal);
        let output = plain.wait_with_output().unwrap();
        assert_eq!(
            (output.status.signal(), output.stdout),
            (Some(signal), vec![])
        );
    }
    let crashed = sandbox
        .script("", "ulimit -c 0; kill -SEGV $$")
        .output()
        .unwrap();
    assert_eq!(crashed.status.signal(), Some(libc::SIGSEGV));
    assert_contains(&String::from_utf8_lossy(&crashed.stderr), "never loaded");
}

#[test]
fn the_program_inherits_the_signals_that_its_caller_ignores_and_blocks_none() {
    let sandbox = Sandbox::new();
    let masks = |launcher: &str| {
        let script =
            format!("trap '' HUP; exec {launcher} grep -E '^Sig(Blk|Ign)' /proc/self/status");
        Command::new("sh")
            .current_dir(sandbox.at(""))
            .args(["-c", &script])
            .exits(0)
            .stdout
    };
    assert_eq!(masks("bin/pipewarm run --"), masks(""));
}

#[test]
fn the_users_layers_and_search_path_are_kept() {
    let sandbox = Sandbox::new();
    let show = || {
        sandbox.script(
            "",
            "echo $VK_INSTANCE_LAYERS,$VK_LAYER_PATH,$VK_ADD_LAYER_PATH",
        )
    };
    let (ours, manifest) = (
        layer::NAME,
        fs::canonicalize(sandbox.at("bin"))
            .unwrap()
            .join("pipewarm_layer.d"),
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
    let sandbox = Sandbox::new();
    assert_contains(
        &sandbox.run("no-such-program").exits(127).stderr,
        "cannot run no-such-program",
    );
    assert_contains(&sandbox.run("./lib").exits(126).stderr, "cannot run ./lib");
    for (words, cause) in [
        ("--report out.txt", ".html or .json"),
        ("--report missing/out.html", "cannot write missing/out.html"),
    ] {
        let refused = sandbox.script(words, "echo ran").exits(2);
        assert_contains(&refused.stderr, cause);
        assert_eq!(refused.stdout, "");
    }
    assert_contains(
        &Sandbox::with_layer_in(None).run("true").exits(2).stderr,
        "cargo xtask install --prefix",
    );
}

#[test]
fn a_save_that_fails_under_the_layer_is_reported_afterwards() {
    let sandbox = Sandbox::new();
    let ran = sandbox
        .run("--json --dir bin/pipewarm -- bin/pipewarm start --first 3 --count 1")
        .run();
    assert_contains(
        summary(&ran)["warnings"][0].as_str().unwrap(),
        "bin/pipewarm",
    );
}
