//! Launches the test game on a display of its own, above the layer that counts the driver's compiles.

use std::env::consts::ARCH;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, Result, bail, ensure};
use xtask::drivers::Driver;
use xtask::fault_layer::{Call, Event, FaultLayer};
use xtask::shell::apt_install;

/// The driver on which compiles are counted and timed.
pub const RADV: Driver = Driver::Radv25Shim;
/// The driver on which a game was played before it moves to [`RADV`].
pub const OTHER_RADV: Driver = Driver::Radv26;

const TIMEOUT: Duration = Duration::from_secs(300);

/// What winit loads for X11, and the OpenGL driver that is Bevy's other back end here.
const LIBRARIES: [(&str, &str); 7] = [
    ("libX11-xcb.so.1", "libx11-xcb1"),
    ("libXcursor.so.1", "libxcursor1"),
    ("libXi.so.6", "libxi6"),
    ("libxkbcommon-x11.so.0", "libxkbcommon-x11-0"),
    ("libEGL.so.1", "libegl1"),
    ("libEGL_mesa.so.0", "libegl-mesa0"),
    ("dri/swrast_dri.so", "libgl1-mesa-dri"),
];

/// The built programs, and an X server that ends when this is dropped.
pub struct Game {
    programs: PathBuf,
    display: String,
    x_server: Child,
}

/// A launch that has ended.
pub struct Launch {
    pub status: ExitStatus,
    printed: String,
    pub log: String,
    /// Every pipeline that reached the driver.
    pub pipelines: Vec<Event>,
}

impl Game {
    pub fn start(programs: PathBuf) -> Result<Self> {
        let files = LIBRARIES.map(|(file, _)| format!("/usr/lib/{ARCH}-linux-gnu/{file}"));
        let needs = files
            .iter()
            .zip(LIBRARIES)
            .map(|(file, it)| (&**file, it.1));
        apt_install(&needs.chain([("Xvfb", "xvfb")]).collect::<Vec<_>>())?;

        let mut x_server = Command::new("Xvfb")
            .args("-displayfd 1 -nolisten tcp -noreset -screen 0 1280x720x24".split(' '))
            .stdout(Stdio::piped())
            .spawn()
            .context("cannot start Xvfb")?;
        let number = x_server.stdout.take().context("Xvfb has no output")?;
        let mut game = Self {
            programs,
            display: ":".into(),
            x_server,
        };
        BufReader::new(number).read_line(&mut game.display)?;
        ensure!(game.display.pop() == Some('\n'), "Xvfb made no display");
        Ok(game)
    }

    /// A command for one of the crate's examples, whose caches go in `dir`.
    pub fn example(&self, name: &str, driver: Driver, dir: &Path) -> Result<Command> {
        let mut command = driver.command(self.programs.join(name))?;
        for (variable, _) in env::vars_os() {
            if variable.to_string_lossy().starts_with("WGPU_") {
                command.env_remove(variable);
            }
        }
        command
            .env("DISPLAY", &self.display)
            .env("MESA_VK_WSI_DEBUG", "sw,linear,noshm")
            .env("WGPU_BACKEND", "vulkan")
            .env("PIPEWARM_DIR", dir)
            .env("NO_COLOR", "1")
            .env_remove("RUST_LOG");
        Ok(command)
    }

    /// A command for the test game, whose arguments are listed in its source.
    pub fn command(&self, driver: Driver, dir: &Path, arguments: &str) -> Result<Command> {
        let mut command = self.example("test_game", driver, dir)?;
        command.args(arguments.split_whitespace());
        Ok(command)
    }

    /// Launches the test game, which must succeed.
    pub fn play(&self, driver: Driver, dir: &Path, arguments: &str) -> Result<Launch> {
        let mut command = self.command(driver, dir, arguments)?;
        Launch::of(&mut command, &FaultLayer::new()?)?.succeeded()
    }
}

impl Drop for Game {
    fn drop(&mut self) {
        // These fail only if the server has already gone.
        let _ = self.x_server.kill();
        let _ = self.x_server.wait();
    }
}

impl Launch {
    pub fn of(command: &mut Command, below: &FaultLayer) -> Result<Self> {
        Self::watched(command, below, |_| Ok(()))
    }

    /// As `of`, and calls `watch` with the process's id ten times a second.
    pub fn watched(
        command: &mut Command,
        below: &FaultLayer,
        mut watch: impl FnMut(u32) -> Result<()>,
    ) -> Result<Self> {
        let dir = tempfile::tempdir()?;
        let [printed, log] = ["stdout", "stderr"].map(|name| dir.path().join(name));
        below.enable(command)?;
        command.stdout(fs::File::create(&printed)?);
        let mut child = command.stderr(fs::File::create(&log)?).spawn()?;
        let started = Instant::now();
        let status = loop {
            if let Some(status) = child.try_wait()? {
                break status;
            }
            let watched = watch(child.id());
            if watched.is_err() || started.elapsed() > TIMEOUT {
                child.kill()?;
                child.wait()?;
                watched?;
                bail!("the game did not end:\n{}", fs::read_to_string(log)?);
            }
            thread::sleep(Duration::from_millis(100));
        };
        Ok(Self {
            status,
            printed: fs::read_to_string(printed)?,
            log: fs::read_to_string(log)?,
            pipelines: below.ended(Call::Pipeline),
        })
    }

    pub fn succeeded(self) -> Result<Self> {
        let Self { status, log, .. } = &self;
        ensure!(status.success(), "the game failed ({status}):\n{log}");
        Ok(self)
    }

    /// Every value that the game printed under `name`.
    pub fn values(&self, name: &str) -> Vec<&str> {
        let lines = self.printed.lines();
        let values = lines.filter_map(|line| line.strip_prefix(name)?.strip_prefix('='));
        values.collect()
    }

    pub fn number(&self, name: &str) -> Result<u64> {
        let values = self.values(name);
        let value = values.first();
        let value = value.with_context(|| format!("the game printed no {name}:\n{}", self.log))?;
        Ok(value.parse()?)
    }

    pub fn time(&self, name: &str) -> Result<Duration> {
        self.number(name).map(Duration::from_nanos)
    }

    /// The pipelines that the driver really compiled.
    pub fn compiles(&self) -> impl Iterator<Item = &Event> {
        self.pipelines.iter().filter(|it| it.compiled)
    }

    /// How many of them it compiled on Bevy's threads, once the loading screen had gone.
    pub fn compiles_in_level(&self) -> Result<usize> {
        let loaded = self.time("loaded")?;
        let in_level = |it: &&Event| !it.is_pipewarms() && it.started > loaded;
        Ok(self.compiles().filter(in_level).count())
    }
}
