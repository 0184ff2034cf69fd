//! `cargo xtask run`: any command, on one of the drivers that need no GPU.

use std::env;
use std::ffi::OsString;
use std::process::{Command, ExitCode, ExitStatus};

use anyhow::{Context, Result};
use clap::ValueEnum;
use xtask::drivers::Driver;

/// Variables that a test must not inherit, but that this task passes on from the user.
const PASSED_ON: [&str; 3] = ["PIPEWARM_DIR", "PIPEWARM_DISABLE", "RADV_FORCE_FAMILY"];

#[derive(clap::Args)]
pub struct Args {
    driver: Driver,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, allow_hyphen_values = true)]
    command: Vec<OsString>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let (program, rest) = args.command.split_first().context("no command given")?;
    let mut command = if program == "cargo" && args.driver.is_mesa_26() {
        cargo_with_runner(args.driver)?
    } else {
        args.driver.command(program)?
    };
    command.args(rest);
    command.envs(env::vars_os().filter(|(name, _)| PASSED_ON.iter().any(|passed| name == passed)));
    let status = command
        .status()
        .with_context(|| format!("cannot start `{}`", program.display()))?;
    Ok(exit_code(status))
}

/// A cargo that starts its programs through this task, since each needs a copy of its own on Mesa 26.
fn cargo_with_runner(driver: Driver) -> Result<Command> {
    let name = driver.to_possible_value().context("a nameless driver")?;
    let mut cargo = Command::new("cargo");
    cargo.arg("--config").arg(format!(
        "target.'cfg(all())'.runner = [{:?}, 'run', '{}', '--']",
        env::current_exe()?,
        name.get_name()
    ));
    Ok(cargo)
}

/// The child's exit code or, as shells do, 128 plus the signal that ended it.
fn exit_code(status: ExitStatus) -> ExitCode {
    let code = status.code();
    #[cfg(unix)]
    let code =
        code.or(std::os::unix::process::ExitStatusExt::signal(&status).map(|signal| 128 + signal));
    code.and_then(|code| u8::try_from(code).ok())
        .map_or(ExitCode::FAILURE, ExitCode::from)
}
