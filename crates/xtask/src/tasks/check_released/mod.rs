//! `cargo xtask check-released`: what each release made public, and what it stores, still works.
//!
//! Each interface is reduced to a set of *facts*, in the release and today, and none may go missing.

mod build;
mod c_api;
mod command_line;
mod examples;
mod rust_api;

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use xtask::once::{once, recreate};
use xtask::shell::{self, apt_install, target_dir, workspace_root};

use build::Build;

/// The commit of each release.
const RELEASES: &[&str] = &["68ab6f815bd1"];

pub fn run() -> Result<()> {
    apt_install(&[("cmake", "cmake"), ("make", "make")])?;
    let today = Build::today()?;
    for commit in RELEASES {
        check(commit, &today).with_context(|| format!("release {commit} is broken"))?;
        eprintln!("Release {commit} still works");
    }
    Ok(())
}

fn check(commit: &str, today: &Build) -> Result<()> {
    let dir = target_dir().join("released").join(commit);
    let source = dir.join("source");
    once(&dir, commit, || check_out(commit, &source))?;
    let release = Build::release(&source, &dir.join("build"), today)?;
    let scratch = tempfile::tempdir()?;
    let scratch = scratch.path();

    compare("the Rust API", [&release, today], rust_api::facts)?;
    compare("the C header", [&release, today], c_api::facts)?;
    compare("the command line", [&release, today], command_line::facts)?;
    command_line::take_turns(&release, today)?;
    command_line::take_turns(today, &release)?;
    examples::rust(&release, today, scratch)?;
    examples::c(&release, scratch)?;
    command_line::verify_all(&release, &scratch.join(examples::CACHES))
}

fn check_out(commit: &str, source: &Path) -> Result<()> {
    recreate(source)?;
    let archive = source.with_extension("tar");
    let mut git = Command::new("git");
    git.current_dir(workspace_root());
    shell::output(git.args(["archive", commit, "--output"]).arg(&archive))
        .context("this needs the project's history: in a shallow clone, `git fetch --unshallow`")?;
    let mut tar = Command::new("tar");
    shell::run(tar.arg("-xf").arg(archive).current_dir(source))
}

fn compare(
    what: &str,
    builds: [&Build; 2],
    facts: fn(&Build) -> Result<BTreeSet<String>>,
) -> Result<()> {
    let [then, now] = builds.map(|build| facts(build).with_context(|| format!("in {what}")));
    let (then, now) = (then?, now?);
    ensure!(!then.is_empty(), "nothing was found of {what}");
    let lost: Vec<_> = then.difference(&now).map(String::as_str).collect();
    ensure!(
        lost.is_empty(),
        "in {what}, these no longer hold:\n{}",
        lost.join("\n")
    );
    eprintln!("All {} facts of {what} hold", then.len());
    Ok(())
}
