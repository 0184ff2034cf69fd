//! A private Wine prefix, with the display that Wine's Vulkan needs.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use xtask::drivers::Driver;
use xtask::shell::{self, workspace_root};

pub const COMPILER: &str = "x86_64-w64-mingw32-gcc";
pub const SYSTEM_PACKAGES: &[(&str, &str)] = &[
    (COMPILER, "gcc-mingw-w64-x86-64"),
    ("wine", "wine"),
    ("/usr/lib/wine/wine64", "wine64"),
    ("Xvfb", "xvfb"),
];
const SOURCES: &str = "crates/xtask/src/tasks/test_windows";

/// A running Wine. Dropping it ends the server, the programs and the display of this prefix alone.
pub struct Wine {
    prefix: PathBuf,
    display: String,
    x_server: Child,
    desktop: Option<Child>,
    /// Keeps a second run from ending this one's server.
    _lock: File,
}

impl Wine {
    pub fn start(dir: &Path) -> Result<Self> {
        let prefix = dir.join("wine");
        fs::create_dir_all(&prefix)?;
        let lock = File::create(dir.join("wine.lock"))?;
        fs4::FileExt::lock(&lock)?;
        let mut x_server = Command::new("Xvfb")
            .args("-displayfd 1 -nolisten tcp -noreset -screen 0 64x64x24".split(' '))
            .stdout(Stdio::piped())
            .spawn()
            .context("cannot start Xvfb")?;
        let number = x_server.stdout.take().context("Xvfb has no output")?;
        let mut wine = Self {
            prefix,
            display: ":".into(),
            x_server,
            desktop: None,
            _lock: lock,
        };
        BufReader::new(number).read_line(&mut wine.display)?;
        ensure!(wine.display.pop() == Some('\n'), "Xvfb made no display");

        // The server persists, or each program would start it and Wine's services anew.
        let mut server = Command::new("wineserver");
        shell::run(wine.enter(&mut server).arg("--persistent=60"))?;

        shell::run(
            wine.enter(&mut Command::new("wine"))
                .args(["wineboot", "--init"]),
        )?;
        let system = wine.prefix.join("drive_c/windows/system32");
        let compile = |source, output, options: &[&str]| {
            let mut compile = Command::new(COMPILER);
            compile.arg(workspace_root().join(SOURCES).join(source));
            compile
                .args(["-Wall", "-Werror", "-o"])
                .arg(system.join(output));
            shell::run(compile.args(options))
        };
        compile(
            "bcryptprimitives.c",
            "bcryptprimitives.dll",
            &["-shared", "-ladvapi32"],
        )?;
        compile("desktop.c", "desktop.exe", &[])?;

        let mut desktop = Command::new("wine");
        wine.enter(&mut desktop)
            .arg("desktop.exe")
            .stderr(Stdio::null());
        let desktop = desktop
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let answer = wine.desktop.insert(desktop).stdout.take();
        let answer = answer.and_then(|it| BufReader::new(it).lines().next());
        ensure!(
            answer.transpose()?.as_deref() == Some("open"),
            "Wine made no desktop"
        );
        Ok(wine)
    }

    /// A command that runs a Windows program, whose Vulkan is `driver`.
    pub fn command(&self, driver: Driver, program: &Path) -> Result<Command> {
        let mut command = driver.command("wine")?;
        self.enter(&mut command).arg(program);
        Ok(command)
    }

    pub fn enter<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command
            .env("WINEPREFIX", &self.prefix)
            .env("WINEDEBUG", "-all")
            // No download of Mono or Gecko, no entries in the user's menus, and no crash dialog. A
            // Vulkan loader beside the program comes before Wine's own.
            .env(
                "WINEDLLOVERRIDES",
                "mscoree,mshtml,winemenubuilder.exe,winedbg.exe=;vulkan-1=n,b",
            )
            .env("DISPLAY", &self.display)
            .env_remove("WAYLAND_DISPLAY")
    }
}

impl Drop for Wine {
    fn drop(&mut self) {
        for action in ["--kill", "--wait"] {
            // Killing the server fails only when it has already gone.
            let _ = self
                .enter(&mut Command::new("wineserver"))
                .arg(action)
                .status();
        }
        let _ = self.desktop.as_mut().map(Child::wait);
        let _ = self.x_server.kill().and_then(|()| self.x_server.wait());
    }
}
