//! A release's examples, unchanged, built against today's libraries and run.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use xtask::c_package::{self, Libraries};
use xtask::drivers::Driver;
use xtask::engines;
use xtask::shell::{self, workspace_root};

use super::build::Build;
use super::c_api;
use crate::tasks::packages::text;

const CACHES: &str = "caches";
/// The paths that the C test engine has had in a release's source.
const C_ENGINES: [&str; 2] = ["tests/ways/ways.c", "tests/engines/engine.c"];

/// The Rust examples that ran last, and the caches that they stored.
pub struct RustExamples {
    commit: Option<&'static str>,
    scratch: TempDir,
}

impl RustExamples {
    pub fn new() -> Result<Self> {
        let scratch = tempfile::tempdir()?;
        Ok(Self {
            commit: None,
            scratch,
        })
    }

    pub fn caches(&self) -> PathBuf {
        self.scratch.path().join(CACHES)
    }

    /// Runs `release`'s examples, unless the release that ran last has them all unchanged.
    pub fn run(&mut self, release: &Build, today: &Build) -> Result<()> {
        if let Some(last) = self.commit {
            let mut git = Command::new("git");
            git.current_dir(workspace_root())
                .args(["diff", "--name-only", "--diff-filter=a", release.name, last])
                .args(["--", "*examples/*"]);
            if shell::output(&mut git)?.is_empty() {
                return Ok(());
            }
        }
        (self.commit, self.scratch) = (Some(release.name), tempfile::tempdir()?);
        for (package, target) in release.targets("example") {
            let program = self.scratch.path().join(text(&target["name"]));
            let mut rustc = today.compiler("rustc", package, target);
            // Without debug information, the link takes a fraction of the time.
            shell::output(rustc.args(["-Cstrip=debuginfo", "-o"]).arg(&program))?;
            run_twice(&program, self.scratch.path(), CACHES)?;
        }
        Ok(())
    }
}

pub fn c(release: &Build) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let scratch = scratch.path();
    let prefix = scratch.join("prefix");
    let library = prefix.join("lib/libpipewarm.so.0");
    Libraries::build(true)?.install(&prefix)?;
    c_api::check_symbols(release, &library)?;

    // With the release's header, the example is a program that was built then and meets today's library.
    for header in ["today", "release"] {
        if header == "release" {
            fs::copy(
                release.source.join(c_api::HEADER),
                prefix.join("include/pipewarm.h"),
            )?;
        }
        let build = scratch.join(format!("c-{header}"));
        let mut cmake = c_package::cmake(&release.source.join("examples/c"), &build)?;
        shell::output(cmake.arg(format!("-DCMAKE_PREFIX_PATH={}", prefix.display())))?;
        shell::output(Command::new("cmake").arg("--build").arg(&build))?;
        run_twice(&build.join("example"), scratch, header)?;
    }

    // The example has only the blob. The test engine also has shards, the hook and replay.
    if release.has_layer() {
        let source = C_ENGINES.iter().find(|it| release.source.join(it).exists());
        let (source, engine) = (source.context("no C engine")?, scratch.join("engine"));
        let mut cc = engines::compile_in(&release.source, "cc", source, &engine)?;
        shell::output(cc.arg(library).arg("-Wl,-rpath,$ORIGIN/prefix/lib"))?;
        let is_released = |it: &str| ["blob", "shards", "hook", "replay"].contains(&it);
        engines::check(is_released, |driver| driver.command(&engine))?;
    }
    Ok(())
}

/// An example that reports on its cache, or counts its hits, must start cold and then warm.
fn run_twice(program: &Path, scratch: &Path, caches: &str) -> Result<()> {
    let run = || {
        let mut command = Driver::Radv25Shim.command(program)?;
        shell::output(
            command
                .current_dir(scratch)
                .env("PIPEWARM_DIR", scratch.join(caches)),
        )
    };
    let (first, second) = (run()?, run()?);
    let name = program.strip_prefix(scratch)?;
    let reports = first.starts_with("cold") || first.starts_with("warm");
    ensure!(
        !reports || (first.starts_with("cold: no file") && second.starts_with("warm")),
        "{} printed:\n{first}and then:\n{second}",
        name.display()
    );
    ensure!(
        !first.starts_with("0 of 50") || second.starts_with("50 of 50"),
        "{} missed in its second run: {second}",
        name.display()
    );
    eprintln!(
        "{}: {}",
        name.display(),
        second.lines().next().unwrap_or_default()
    );
    Ok(())
}
