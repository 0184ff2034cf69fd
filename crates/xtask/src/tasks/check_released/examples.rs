//! A release's examples, unchanged, built against today's libraries and run.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use xtask::c_package::{self, Libraries};
use xtask::drivers::Driver;
use xtask::shell;

use super::build::Build;
use super::c_api;
use crate::tasks::packages::text;

/// The folder, in the scratch folder, that the examples store their caches in.
pub const CACHES: &str = "caches";

pub fn rust(release: &Build, today: &Build, scratch: &Path) -> Result<()> {
    for (package, target) in release.targets("example") {
        let program = scratch.join(text(&target["name"]));
        let mut rustc = today.compiler("rustc", package, target);
        shell::output(rustc.arg("-o").arg(&program))?;
        run_twice(&program, scratch, CACHES)?;
    }
    Ok(())
}

pub fn c(release: &Build, scratch: &Path) -> Result<()> {
    let prefix = scratch.join("prefix");
    Libraries::build(true)?.install(&prefix)?;
    c_api::check_symbols(release, &prefix.join("lib/libpipewarm.so.0"))?;

    // With the release's header, it is the program that was built then and meets today's library.
    for header in ["today", "release"] {
        if header == "release" {
            let old = release.source.join("crates/c-api/include/pipewarm.h");
            fs::copy(old, prefix.join("include/pipewarm.h"))?;
        }
        let build = scratch.join(format!("c-{header}"));
        let mut cmake = c_package::cmake(&release.source.join("examples/c"), &build)?;
        shell::output(cmake.arg(format!("-DCMAKE_PREFIX_PATH={}", prefix.display())))?;
        shell::output(Command::new("cmake").arg("--build").arg(&build))?;
        run_twice(&build.join("example"), scratch, header)?;
    }
    Ok(())
}

/// An example that reports on its cache must start cold, and then warm.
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
    eprintln!(
        "{}: {}",
        name.display(),
        second.lines().next().unwrap_or_default()
    );
    Ok(())
}
