//! `pipewarm schedule`. systemd's own tool checks the units, and a script stands in for `systemctl`.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use crate::support::*;

const UNITS: [&str; 3] = [
    "pipewarm-warm.service",
    "pipewarm-warm.timer",
    "pipewarm-warm.path",
];

/// A home folder, with the command in a folder whose name systemd would expand or split.
struct Home(TempDir);

impl Home {
    /// `systemctl` is this script, if any.
    fn new(systemctl: Option<&str>) -> Self {
        let home = Self(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
        fs::create_dir(home.at("my %h $bin")).unwrap();
        fs::hard_link(
            env!("CARGO_BIN_EXE_pipewarm"),
            home.at("my %h $bin/pipewarm"),
        )
        .unwrap();
        if let Some(script) = systemctl {
            // Running a file that this process wrote can fail with `ETXTBSY`, so a shell writes it.
            let mut write = Command::new("sh");
            write.args([
                "-c",
                r#"printf '#!/bin/sh\n%s\n' "$0" >"$1"; chmod +x "$1""#,
                script,
            ]);
            write.arg(home.at("systemctl")).exits(0);
        }
        home
    }

    fn at(&self, path: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(path)
    }

    fn schedule(&self, words: &str) -> Command {
        let mut command = Command::new(self.at("my %h $bin/pipewarm"));
        command.arg("schedule").args(words.split_whitespace());
        command.env_clear().current_dir(&self.0);
        command.envs([("HOME", self.0.path()), ("PATH", self.0.path())]);
        command
    }
}

const LOGGING: Option<&str> = Some(r#"echo "$*" >>"$HOME/calls""#);

#[test]
fn systemd_accepts_the_units_and_reads_the_command_as_it_was_meant() {
    let home = Home::new(LOGGING);
    home.schedule("install --dir")
        .arg(r#"a "b" %n $c\"#)
        .exits(0);
    let verify = |level| {
        let mut command = Command::new("systemd-analyze");
        command.args(["--user", "--man=no", "verify"]).args(UNITS);
        command.env_clear().env("SYSTEMD_LOG_LEVEL", level);
        command.envs([("HOME", home.0.path()), ("XDG_RUNTIME_DIR", home.0.path())]);
        command.exits(0)
    };
    let verified = verify("notice");
    assert!(!verified.stderr.contains("pipewarm-warm"), "{verified:#?}");

    let dump = verify("debug").stdout;
    let folder = fs::canonicalize(home.at("")).unwrap();
    let folder = folder.display();
    for part in [
        &format!(
            r#"Command Line: "{folder}/my %h \$bin/pipewarm" warm --all "--dir={folder}/a \"b\" %n \$c\\""#
        ),
        "ConditionACPower: true",
        "CPUSchedulingPolicy: idle",
        "IOSchedulingClass: idle",
        "PathChanged: /usr/share/vulkan/icd.d",
        "OnStartupSec: 1min",
        "Triggers: pipewarm-warm.service",
    ] {
        assert_contains(&dump, part);
    }
}

#[test]
fn the_job_is_installed_only_when_asked_and_is_removed_whole() {
    let home = Home::new(LOGGING);
    for words in ["--json", "show --json", "remove --json"] {
        assert_eq!(
            home.schedule(words).json(),
            json!({ "installed": false, "definitions": [] })
        );
    }
    assert_eq!(names_in(&home.at("")), ["my %h $bin", "systemctl"]);

    home.schedule("install")
        .env("PIPEWARM_DIR", "/first")
        .exits(0);
    assert_contains(&home.schedule("show").exits(0).stdout, "\"--dir=/first\"");
    let installed = home.schedule("install --json").json();
    assert_eq!(installed["installed"], true);
    assert_eq!(installed, home.schedule("--json").json());
    assert_contains(&installed.to_string(), "/.cache/pipewarm");
    let units = home.at(".config/systemd/user");
    let wants = ["timers", "paths"].map(|target| units.join(format!("{target}.target.wants")));
    for (folder, unit) in wants.iter().zip(&UNITS[1..]) {
        assert_eq!(fs::read_link(folder.join(unit)).unwrap(), units.join(unit));
    }

    fs::remove_file(units.join(UNITS[0])).unwrap();
    symlink("/dev/null", units.join(UNITS[0])).unwrap();
    assert_eq!(home.schedule("remove --json").json()["installed"], false);
    assert_eq!(
        names_in(&units),
        ["paths.target.wants", "timers.target.wants"]
    );
    assert!(wants.iter().all(|folder| names_in(folder).is_empty()));
    let calls = fs::read_to_string(home.at("calls")).unwrap();
    assert_contains(
        &calls,
        "--user daemon-reload\n--user restart pipewarm-warm.timer pipewarm-warm.path\n\
         --user stop pipewarm-warm.timer pipewarm-warm.path pipewarm-warm.service\n--user daemon-reload\n",
    );
}

#[test]
fn with_no_manager_running_the_job_waits_for_the_next_login() {
    let home = Home::new(Some(
        r#"[ "$2" = --version ] || { echo no bus >&2; exit 1; }"#,
    ));
    let ran = home.schedule("install --json").exits(0);
    assert_contains(&ran.stderr, "off until the next login: no bus");
    assert_eq!(ran.json()["installed"], true);
    assert_contains(&home.schedule("remove").exits(0).stdout, "Removed ");
}

#[test]
fn a_job_that_could_not_run_is_refused_and_nothing_is_written() {
    for (systemctl, dir, why) in [
        (None, "caches", "cannot run systemctl"),
        (LOGGING, "two\nlines", "control characters"),
    ] {
        let home = Home::new(systemctl);
        assert_contains(
            &home.schedule("install --dir").arg(dir).exits(2).stderr,
            why,
        );
        assert!(!home.at(".config").exists());
    }
}
