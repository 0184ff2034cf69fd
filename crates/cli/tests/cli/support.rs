//! Running the program, and reading what it printed.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use xtask::drivers::Driver;

pub const RADV: [Driver; 2] = [Driver::Radv22, Driver::Radv25];

pub fn temp() -> tempfile::TempDir {
    tempfile::tempdir().unwrap()
}

/// A `pipewarm` command with these arguments, split at spaces, and with no driver.
pub fn pipewarm(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pipewarm"));
    command
        .args(words.split_whitespace())
        .env_remove("PIPEWARM_DIR")
        .env_remove("PIPEWARM_DISABLE")
        .env_remove("VK_DRIVER_FILES")
        .env("VK_ICD_FILENAMES", "no-such-driver.json");
    command
}

pub fn on(driver: Driver, words: &str) -> Command {
    let mut command = pipewarm(words);
    driver.apply(&mut command).unwrap();
    command
}

/// `pipewarm start` in `dir`, with more arguments.
pub fn start(driver: Driver, dir: &Path, words: &str) -> Command {
    let mut command = on(driver, &format!("start --json {words}"));
    command.arg("--dir").arg(dir);
    command
}

/// A process that has ended.
#[derive(Debug)]
pub struct Finished {
    /// The exit code, or `None` if a signal ended the process.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    /// All of standard output, which must be one JSON value.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:#?}"))
    }
}

pub trait Run {
    fn run(&mut self) -> Finished;

    #[track_caller]
    fn exits(&mut self, code: i32) -> Finished {
        let ran = self.run();
        assert_eq!(ran.code, Some(code), "{ran:#?}");
        ran
    }

    /// The output of a command that succeeds.
    #[track_caller]
    fn json(&mut self) -> Value {
        self.exits(0).json()
    }
}

impl Run for Command {
    fn run(&mut self) -> Finished {
        let output = self.output().unwrap();
        Finished {
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }
}

/// Asserts that `actual` has these fields, among others.
#[track_caller]
pub fn assert_fields(actual: &Value, expected: Value) {
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(actual.get(name), Some(value), "{name} in {actual:#}");
    }
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

/// One field of each object in an array.
#[track_caller]
pub fn column(array: &Value, field: &str) -> Value {
    let rows = array.as_array().unwrap().iter();
    rows.map(|row| row[field].clone()).collect()
}

pub fn fields(object: &Value) -> String {
    let names = object.as_object().unwrap().keys().cloned();
    names.collect::<Vec<_>>().join(" ")
}

#[track_caller]
pub fn path_of(object: &Value) -> PathBuf {
    object["path"].as_str().unwrap().into()
}

pub fn write(dir: &Path, name: impl AsRef<Path>, bytes: &[u8]) -> PathBuf {
    let path = dir.join(name);
    fs::write(&path, bytes).unwrap();
    path
}

pub fn make_fifo(path: impl AsRef<OsStr>) {
    Command::new("mkfifo").arg(path).exits(0);
}

pub fn names_in(dir: &Path) -> Vec<String> {
    let entries = fs::read_dir(dir).unwrap();
    let mut names: Vec<_> = entries
        .map(|entry| entry.unwrap().file_name().to_string_lossy().into_owned())
        .collect();
    names.sort();
    names
}
