//! `cargo xtask test-windows`: the tests that need no Vulkan, as Windows programs under Wine.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use xtask::shell::{self, apt_install, target_dir, workspace_root};

use super::cross;

const TARGET: &str = "x86_64-pc-windows-gnu";
const PACKAGES: &[&str] = &["pipewarm-core", "pipewarm-store"];
const COMPILER: &str = "x86_64-w64-mingw32-gcc";
const STAND_IN: &str = "crates/xtask/src/tasks/bcryptprimitives.c";
const SYSTEM_PACKAGES: &[(&str, &str)] = &[
    (COMPILER, "gcc-mingw-w64-x86-64"),
    ("wine", "wine"),
    ("/usr/lib/wine/wine64", "wine64"),
];

#[derive(clap::Args)]
pub struct Args {
    /// Arguments for each test program, such as a filter
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    args: Vec<OsString>,
}

pub fn run(args: &Args) -> Result<()> {
    apt_install(SYSTEM_PACKAGES)?;
    let dir = target_dir().join("test-windows");
    let test = || -> Result<Command> {
        let mut test = cross::cargo("test", PACKAGES, TARGET, &dir)?;
        test.env("CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER", "wine")
            .args(["--tests", "--no-fail-fast"]);
        Ok(test)
    };
    shell::run(test()?.arg("--no-run"))?;
    let wine = Wine::start(&dir)?;
    shell::run(wine.enter(&mut test()?).arg("--").args(&args.args))
}

/// A private Wine prefix. Dropping it ends the server and the programs of that prefix alone.
struct Wine {
    prefix: PathBuf,
    /// Keeps a second run from ending this one's server.
    _lock: File,
}

impl Wine {
    fn start(dir: &Path) -> Result<Self> {
        let prefix = dir.join("wine");
        fs::create_dir_all(&prefix)?;
        let lock = File::create(dir.join("wine.lock"))?;
        fs4::FileExt::lock(&lock)?;
        let wine = Self {
            prefix,
            _lock: lock,
        };

        shell::run(
            wine.enter(&mut Command::new("wine"))
                .args(["wineboot", "--init"]),
        )?;
        shell::run(
            Command::new(COMPILER)
                .args(["-shared", "-Wall", "-Werror", "-o"])
                .arg(
                    wine.prefix
                        .join("drive_c/windows/system32/bcryptprimitives.dll"),
                )
                .arg(workspace_root().join(STAND_IN))
                .arg("-ladvapi32"),
        )?;
        Ok(wine)
    }

    fn enter<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command
            .env("WINEPREFIX", &self.prefix)
            .env("WINEDEBUG", "-all")
            // No download of Mono or Gecko, no entries in the user's menus, and no crash dialog.
            .env(
                "WINEDLLOVERRIDES",
                "mscoree,mshtml,winemenubuilder.exe,winedbg.exe=",
            )
            .env_remove("DISPLAY")
            .env_remove("WAYLAND_DISPLAY")
    }
}

impl Drop for Wine {
    fn drop(&mut self) {
        for action in ["--kill", "--wait"] {
            // It fails when the server has already gone, which is as good.
            let _ = self
                .enter(&mut Command::new("wineserver"))
                .arg(action)
                .status();
        }
    }
}
