//! Cold and warm starts by every way in, for the programs in `tests/ways`.
//!
//! Each takes a way as its argument, makes four pipelines, and prints how many needed no compiling.

use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::drivers::{self, Driver, Driver::*};
use crate::shell::{self, apt_install, workspace_root};

/// Where Debian puts volk.
const VOLK: &str = "/usr/include";

/// For each way, the starts that share a cache folder: the driver, and the pipelines found.
const STARTS: &[(&str, &[(Driver, u32)])] = &[
    ("blob", &[(Radv25, 0), (Radv25, 4), (Radv22, 0)]),
    ("shards", &[(Radv25, 0), (Radv25, 4)]),
    ("hook", &[(Radv25, 0), (Radv25, 4)]),
    // The first start after a driver update, which with the blob found nothing.
    ("replay", &[(Radv22, 0), (Radv25, 4)]),
];

/// Runs every way that `wanted` accepts, with the command that `program` gives for a driver.
///
/// # Errors
///
/// A start failed, or found another number of pipelines than it should.
pub fn check(
    wanted: impl Fn(&str) -> bool,
    program: impl Fn(Driver) -> Result<Command>,
) -> Result<()> {
    for (way, starts) in STARTS.iter().filter(|(way, _)| wanted(way)) {
        let dir = tempfile::tempdir()?;
        for (number, &(driver, found)) in starts.iter().enumerate() {
            let mut start = program(driver)?;
            // A relative path, which a Windows program understands too.
            start.current_dir(&dir).env("PIPEWARM_DIR", "caches");
            let printed = shell::output(start.arg(way))?;
            ensure!(
                printed.trim() == format!("{found} of 4"),
                "start {number} by {way}, on {driver}, should find {found} pipelines: {printed}"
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
    apt_install(&[(&format!("{VOLK}/volk.h"), "libvulkan-volk-dev")])?;
    let root = workspace_root();
    let shader = root.join("examples/c/scale.comp.spv");
    let mut command = Command::new(compiler);
    command
        .args(["-Wall", "-Wextra", "-Werror", "-pedantic", "-o"])
        .args([program, &root.join("tests/ways").join(name)])
        .arg(format!("-DSHADER_PATH={shader:?}"))
        .arg(format!("-I{}/examples/c", root.display()))
        .arg(format!("-I{}/crates/c-api/include", root.display()))
        .arg("-isystem")
        .arg(drivers::include_dir()?)
        // Last, so that a cross-compiler takes nothing else from there.
        .args(["-idirafter", VOLK]);
    Ok(command)
}
