//! An architecture with one of its drivers, and the compiles that a command causes there.

use std::fmt;
use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use xtask::arch::Arch;
use xtask::cc;
use xtask::drivers::{self, CrossDriver, Driver};
use xtask::fault_layer::{Call, FaultLayer};
use xtask::shell::{self, target_dir, workspace_root};

use crate::tasks::cross;

/// `None` is this machine, with RADV 25.0.7.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct System(pub Option<CrossDriver>);

pub const X86_64: System = System(None);
pub const I686: System = System(Some(CrossDriver::Radv32));
pub const TURNIP: System = System(Some(CrossDriver::Turnip));
pub const PANVK: System = System(Some(CrossDriver::Panvk));

/// What reached the driver.
#[derive(Debug, PartialEq, Eq)]
pub struct Counts {
    /// The pipelines that the program created.
    pub created: usize,
    /// How many of them the driver compiled.
    pub compiled: usize,
    /// The compiles on pipewarm's own threads.
    pub replayed: usize,
}

impl System {
    pub fn arch(self) -> Option<Arch> {
        self.0.map(CrossDriver::arch)
    }

    /// A file that cargo has built for it.
    pub fn built(self, name: &str) -> PathBuf {
        let own = || target_dir().join("debug");
        let dir = self
            .arch()
            .map_or_else(own, |arch| cross::built_for(arch, true));
        dir.join(name)
    }

    /// The game in `crates/xtask/c`, built for it.
    pub fn game(self) -> Result<PathBuf> {
        let headers = drivers::newer_include_dir()?;
        cc::build_for(
            self.arch(),
            "game.c",
            "game",
            &headers,
            &["-rdynamic", "-ldl"],
        )
    }

    /// A command that runs `program` on the driver, with its caches in `dir`.
    pub fn command(self, program: &Path, dir: &Path) -> Result<Command> {
        let mut command = match self.0 {
            Some(driver) => driver.command(program)?,
            None => Driver::Radv25.command(program)?,
        };
        command.env("PIPEWARM_DIR", dir);
        Ok(command)
    }

    /// Runs `command`, and checks what it created, what of that was compiled, and what pipewarm compiled.
    pub fn expect(
        self,
        what: &str,
        command: &mut Command,
        [created, compiled, replayed]: [usize; 3],
    ) -> Result<()> {
        let below = FaultLayer::for_arch(self.arch())?;
        below.enable(command)?;
        shell::output(command).with_context(|| format!("{what}, on {self}"))?;
        let (ours, own): (Vec<_>, Vec<_>) =
            (below.ended(Call::Pipeline).into_iter()).partition(|it| it.is_pipewarms());
        let found = Counts {
            created: own.len(),
            compiled: own.iter().filter(|it| it.compiled).count(),
            replayed: ours.iter().filter(|it| it.compiled).count(),
        };
        let expected = Counts {
            created,
            compiled,
            replayed,
        };
        ensure!(
            found == expected,
            "{what}, on {self}: {found:?}, and not {expected:?}"
        );
        eprintln!(
            "{self}: {what}: the program compiled {compiled} of {created}, and pipewarm {replayed}"
        );
        Ok(())
    }
}

/// Writes the input with which the game creates one pipeline from each shader, and ends.
pub fn write_plan(path: &Path, shaders: Range<u32>) -> Result<()> {
    let lines: String = shaders.map(|it| format!("create {it} 0\n")).collect();
    Ok(fs::write(path, format!("open\n{lines}close\nreturn 0\n"))?)
}

/// Gives the game, which is the last word of `command` so far, its argument and the input `plan`.
pub fn play<'a>(command: &'a mut Command, plan: &Path) -> Result<&'a mut Command> {
    Ok(command
        .arg(workspace_root())
        .stdin(Stdio::from(File::open(plan)?)))
}

impl fmt::Display for System {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(driver) => driver.fmt(f),
            None => write!(f, "{} for x86_64", Driver::Radv25),
        }
    }
}
