//! What a player on Windows meets, under the Khronos loader. A layer on the host, beneath Wine,
//! counts the driver's real compiles.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use xtask::drivers::Driver::{self, Radv22, Radv25};
use xtask::fault_layer::{Call, Fault, FaultLayer, Pick};
use xtask::shell::{self, workspace_root};
use xtask::{engines, layer};

use super::loader::{self, Prompt};
use super::wine::{COMPILER, Wine};
use crate::tasks::registry::Manifests;

/// How the game exits.
const GAME_CODE: i32 = 42;
const RUN: &str = "pipewarm.exe run -- game.exe";
const HOOKED: &str = "hooked.exe";

/// A prefix as `cargo xtask install` lays it out, with the game and the loader beside the command.
pub struct Player<'a> {
    wine: &'a Wine,
    dir: &'a Path,
    prefix: TempDir,
}

/// What one process did.
struct Ran {
    compiles: usize,
    printed: String,
}

impl<'a> Player<'a> {
    /// `built` has the command, and `libraries` the layer and the C library.
    pub fn install(wine: &'a Wine, dir: &'a Path, built: &Path, libraries: &Path) -> Result<Self> {
        let prefix = tempfile::tempdir_in(dir)?;
        let (bin, lib) = (prefix.path().join("bin"), prefix.path().join("lib"));
        for (from, name, to) in [
            (built, "pipewarm.exe", &bin),
            (libraries, "pipewarm.dll", &bin),
            (libraries, "pipewarm_layer.dll", &lib),
        ] {
            fs::create_dir_all(to)?;
            fs::copy(from.join(name), to.join(name))?;
        }
        layer::install_manifests(prefix.path(), r"..\..\..\lib\pipewarm_layer.dll")?;
        let compile = |name| {
            let source = "crates/xtask/c/windows_game.c";
            engines::compile_in(workspace_root(), COMPILER, source, &bin.join(name))
        };
        shell::run(&mut compile("game.exe")?)?;
        shell::run(compile(HOOKED)?.arg("-DHOOK").arg(bin.join("pipewarm.dll")))?;
        Ok(Self { wine, dir, prefix })
    }

    pub fn check(&self) -> Result<()> {
        type Check = fn(&Player) -> Result<()>;
        let checks: [(&str, Prompt, Check); 6] = [
            (
                "A short program is warm on its second run",
                Prompt::Ordinary,
                short_programs,
            ),
            (
                "Replay inside the program compiles for a new driver",
                Prompt::Ordinary,
                replay,
            ),
            (
                "`warm` and `warm --all` compile for a new driver",
                Prompt::Ordinary,
                warm,
            ),
            (
                "Leaving during replay does no harm",
                Prompt::Ordinary,
                leaving_during_replay,
            ),
            ("A game can open Vulkan again", Prompt::Ordinary, reopening),
            (
                "An elevated program has the layer while it is registered",
                Prompt::Elevated,
                elevated,
            ),
        ];
        for (claim, prompt, check) in checks {
            fs::copy(
                loader::library(self.dir, prompt),
                self.bin().join("vulkan-1.dll"),
            )?;
            self.clear()?;
            check(self).with_context(|| format!("under Wine, this does not hold: {claim}"))?;
            eprintln!("{claim}");
        }
        Ok(())
    }

    fn bin(&self) -> PathBuf {
        self.prefix.path().join("bin")
    }

    fn clear(&self) -> Result<()> {
        xtask::once::recreate(&self.bin().join("caches"))
    }

    /// The command `line`, whose first word is a program in `bin`, with `below` beneath Wine.
    fn command(&self, driver: Driver, line: &str, below: &FaultLayer) -> Result<Command> {
        let (program, arguments) = line.split_once(' ').unwrap_or((line, ""));
        let mut command = self.wine.command(driver, &self.bin().join(program))?;
        below.enable(&mut command)?;
        command.args(arguments.split(' ')).current_dir(self.bin());
        command.env("PIPEWARM_DIR", "caches");
        let output = fs::File::create(self.bin().join("output"))?;
        command.stdout(output.try_clone()?).stderr(output);
        Ok(command)
    }

    /// What the latest command printed.
    fn printed(&self) -> Result<String> {
        Ok(String::from_utf8_lossy(&fs::read(self.bin().join("output"))?).into_owned())
    }

    fn run_with(
        &self,
        driver: Driver,
        line: &str,
        below: &FaultLayer,
        variables: &[(&str, &str)],
    ) -> Result<Ran> {
        let mut command = self.command(driver, line, below)?;
        let status = command.envs(variables.iter().copied()).status()?;
        let printed = self.printed()?;
        let expected = if line.contains(" open") { GAME_CODE } else { 0 };
        ensure!(
            status.code() == Some(expected),
            "`{line}` ended with {status}:\n{printed}"
        );
        Ok(Ran {
            compiles: below.compiles().len(),
            printed,
        })
    }

    /// Runs `line`, in which the driver must compile this many pipelines. Gives what it printed.
    fn expect(&self, compiles: usize, driver: Driver, line: &str) -> Result<String> {
        self.expect_with(compiles, driver, line, &[])
    }

    fn expect_with(
        &self,
        compiles: usize,
        driver: Driver,
        line: &str,
        variables: &[(&str, &str)],
    ) -> Result<String> {
        let ran = self.run_with(driver, line, &FaultLayer::new()?, variables)?;
        ensure!(
            ran.compiles == compiles,
            "`{line}` on {driver} compiled {} pipelines, and not {compiles}:\n{}",
            ran.compiles,
            ran.printed
        );
        Ok(ran.printed)
    }
}

fn short_programs(player: &Player) -> Result<()> {
    for game in [RUN, HOOKED] {
        for ending in ["close", "return", "ExitProcess", "TerminateProcess"] {
            player.clear()?;
            player.expect(8, Radv25, &format!("{game} open create 8 {ending}"))?;
            player.expect(0, Radv25, &format!("{game} open create 8 {ending}"))?;
        }
    }
    let summary = player.expect(
        2,
        Radv25,
        "pipewarm.exe --json run -- game.exe open create 10 return",
    )?;
    ensure!(
        summary.contains(r#""pipelines":10,"from_shards":8,"#),
        "`run` printed {summary}"
    );
    Ok(())
}

fn replay(player: &Player) -> Result<()> {
    for game in [RUN, HOOKED] {
        player.clear()?;
        player.expect(8, Radv22, &format!("{game} open create 8 ExitProcess"))?;
        // The game creates nothing until the driver has compiled all eight.
        let (below, started) = (FaultLayer::new()?, Instant::now());
        let mut command = player.command(
            Radv25,
            &format!("{game} open await-input create 8 return"),
            &below,
        )?;
        let mut waiting = command.stdin(Stdio::piped()).spawn()?;
        while below.compiles().len() < 8 && started.elapsed() < Duration::from_secs(120) {
            thread::sleep(Duration::from_millis(20));
        }
        let replayed = below.compiles().len();
        let code = waiting.wait()?.code();
        let all = below.compiles().len();
        ensure!(
            (replayed, all, code) == (8, 8, Some(GAME_CODE)),
            "{game}: {replayed} of {all} compiles were replay's, and it exited with {code:?}"
        );
        player.expect(0, Radv25, &format!("{game} open create 8 return"))?;
    }
    Ok(())
}

fn warm(player: &Player) -> Result<()> {
    for warm in ["pipewarm.exe warm --app game", "pipewarm.exe warm --all"] {
        player.clear()?;
        player.expect(8, Radv22, &format!("{RUN} open create 8 return"))?;
        player.expect(8, Radv25, warm)?;
        player.expect(0, Radv25, warm)?;
        player.expect(0, Radv25, &format!("{RUN} open create 8 return"))?;
    }
    Ok(())
}

/// Each launch leaves while a slow replay is in the driver. None may crash, or cost a recipe.
fn leaving_during_replay(player: &Player) -> Result<()> {
    player.expect(40, Radv22, &format!("{RUN} open create 40 return"))?;
    let endings = [
        "return",
        "ExitProcess",
        "close free-loader sleep 200",
        "free-loader sleep 200",
        "destroy-instance sleep 200",
    ];
    for ending in endings {
        let slow = FaultLayer::new()?.inject(
            Fault::Slow(Duration::from_millis(300)),
            Call::Pipeline,
            Pick::Any,
        );
        let mut command =
            player.command(Radv25, &format!("{RUN} open await-input {ending}"), &slow)?;
        let mut game = command.stdin(Stdio::piped()).spawn()?;
        let started = Instant::now();
        while slow.faults_reached() == 0 && started.elapsed() < Duration::from_secs(120) {
            thread::sleep(Duration::from_millis(10));
        }
        let (reached, status) = (slow.faults_reached(), game.wait()?);
        ensure!(
            reached > 0 && status.code() == Some(GAME_CODE),
            "with {reached} compiles begun, `{ending}` ended with {status}:\n{}",
            player.printed()?
        );
    }
    player.run_with(
        Radv25,
        "pipewarm.exe warm --app game",
        &FaultLayer::new()?,
        &[],
    )?;
    player
        .expect(0, Radv25, &format!("{RUN} open create 40 return"))
        .map(drop)
}

/// The loader unloads its layers with each instance.
fn reopening(player: &Player) -> Result<()> {
    let line =
        format!("{RUN} open create 4 close sleep 100 open create 8 close open create 8 return");
    player.expect(8, Radv25, &line).map(drop)
}

fn elevated(player: &Player) -> Result<()> {
    let line = format!("{RUN} open create 8 return");
    let is_refused = || -> Result<()> {
        let printed = player.expect(8, Radv25, &line)?;
        ensure!(printed.contains("elevated"), "`run` printed {printed}");
        Ok(())
    };
    let prefix = format!("Z:{}", player.prefix.path().display()).replace('/', r"\");
    let reg = || {
        let mut reg = Command::new("wine");
        player.wine.enter(&mut reg).arg("reg");
        reg
    };
    let manifests = Manifests {
        prefix: &prefix,
        reg: &reg,
    };

    is_refused()?;
    manifests.register()?;
    let registered = (|| {
        player.expect(8, Radv25, &line)?;
        player.expect(0, Radv25, &line)?;
        let alone = "game.exe open create 8 return";
        player.expect_with(0, Radv25, alone, &[("PIPEWARM", "1")])?;
        player.expect(8, Radv25, alone)
    })();
    manifests.unregister().and(registered)?;
    is_refused()
}
