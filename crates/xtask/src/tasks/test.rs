//! `cargo xtask test`: all the set-up, then every test.

use std::ffi::OsString;
use std::panic::resume_unwind;
use std::thread;

use anyhow::Result;
use xtask::shell::{self, apt_install, cargo};
use xtask::{drivers, programs};

use super::{generated, header, shaders};

/// What building the C example takes, and what checks the units of `pipewarm schedule`.
const SYSTEM_PACKAGES: &[(&str, &str)] = &[
    ("cmake", "cmake"),
    ("make", "make"),
    ("pkg-config", "pkg-config"),
    ("g++", "g++"),
    ("systemd-analyze", "systemd"),
];

#[derive(clap::Args)]
pub struct Args {
    /// Arguments for `cargo test`; the whole workspace is tested unless they name a package
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    args: Vec<OsString>,
}

pub fn run(args: &Args) -> Result<()> {
    apt_install(SYSTEM_PACKAGES)?;
    thread::scope(|scope| {
        // On a fresh machine the downloads take minutes, and hardly any of the processor.
        let fetched = scope.spawn(|| drivers::fetch().and_then(|()| programs::fetch()));
        if args.args.is_empty() {
            shell::run(cargo().args(["test", "--workspace", "--no-run"]))?;
        }
        fetched.join().unwrap_or_else(|panic| resume_unwind(panic))
    })?;
    shaders::run(&shaders::Args { check: true })?;
    header::run(&generated::Args { check: true })?;

    let mut test = cargo();
    test.arg("test");
    if !names_a_package(&args.args) {
        test.arg("--workspace");
    }
    // clap drops a leading `--`, which cargo needs to tell its own arguments from the tests'.
    if std::env::args_os()
        .nth(2)
        .is_some_and(|first| first == "--")
    {
        test.arg("--");
    }
    shell::run(test.args(&args.args))?;
    if args.args.is_empty() && shell::is_root() {
        let as_root = ["--test", "paths", "--", "--ignored", "a_run_as_root"];
        shell::run(cargo().args(["test", "--workspace"]).args(as_root))?;
    }
    Ok(())
}

/// `--workspace` would override such a choice.
fn names_a_package(args: &[OsString]) -> bool {
    args.iter()
        .map(|arg| arg.to_string_lossy())
        .take_while(|arg| arg != "--")
        .any(|arg| arg.starts_with("-p") || arg.starts_with("--package") || arg == "--workspace")
}
