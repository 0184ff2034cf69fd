//! Cold and warm starts of the test engines in `tests/engines`.
//!
//! An engine takes the name of an integration (`blob`, `shards`, `hook` or `replay`) as its argument,
//! creates four pipelines, and prints how many were cache hits.

use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::drivers::{self, Driver, Driver::*};
use crate::shell::{self, apt_install, workspace_root};

/// Where Debian puts volk.
const VOLK: &str = "/usr/include";

/// For each integration, the starts that share a cache folder: the driver, and the hits expected.
const STARTS: &[(&str, &[(Driver, u32)])] = &[
    ("blob", &[(Radv25, 0), (Radv25, 4), (Radv22, 0)]),
    ("shards", &[(Radv25, 0), (Radv25, 4)]),
    ("hook", &[(Radv25, 0), (Radv25, 4)]),
    // Replay makes the first start after a driver update hit, where the blob misses.
    ("replay", &[(Radv22, 0), (Radv25, 4)]),
];

/// Runs every integration that `wanted` accepts, with the command that `program` gives for a driver.
///
/// # Errors
///
/// A start failed, or had the wrong number of hits.
pub fn check(
    wanted: impl Fn(&str) -> bool,
    program: impl Fn(Driver) -> Result<Command>,
) -> Result<()> {
    for (integration, starts) in STARTS.iter().filter(|(integration, _)| wanted(integration)) {
        let dir = tempfile::tempdir()?;
        for (number, &(driver, hits)) in starts.iter().enumerate() {
            let mut start = program(driver)?;
            // The path is relative, so that a Windows program understands it too.
            start.current_dir(&dir).env("PIPEWARM_DIR", "caches");
            let printed = shell::output(start.arg(integration))?;
            ensure!(
                printed.trim() == format!("{hits} of 4"),
                "start {number} with {integration}, on {driver}, should have {hits} hits: {printed}"
            );
        }
    }
    Ok(())
}

/// A command that compiles the C or C++ file `name` into `program`. The caller adds the library.
///
/// # Errors
///
/// volk or the Vulkan headers could not be fetched.
pub fn compile(compiler: &str, name: &str, program: &Path) -> Result<Command> {
    let source = format!("tests/engines/{name}");
    compile_in(workspace_root(), compiler, &source, program)
}

/// As [`compile`], for the file `source` of the checkout at `root`, with that checkout's `pipewarm.h`.
///
/// # Errors
///
/// As for [`compile`].
pub fn compile_in(root: &Path, compiler: &str, source: &str, program: &Path) -> Result<Command> {
    apt_install(&[(&format!("{VOLK}/volk.h"), "libvulkan-volk-dev")])?;
    let shader = root.join("examples/c/scale.comp.spv");
    let mut command = Command::new(compiler);
    command
        .args(["-Wall", "-Wextra", "-Werror", "-pedantic", "-o"])
        .args([program, &root.join(source)])
        .arg(format!("-DSHADER_PATH={shader:?}"))
        .arg(format!("-I{}/examples/c", root.display()))
        .arg(format!("-I{}/crates/c-api/include", root.display()))
        .arg("-isystem")
        .arg(drivers::include_dir()?)
        // volk's folder is searched last, so that a cross-compiler takes no other header from it.
        .args(["-idirafter", VOLK]);
    Ok(command)
}
