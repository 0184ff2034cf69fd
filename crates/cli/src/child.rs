//! Running this program again, for work that needs a process of its own.
//!
//! The child talks in JSON objects, one to a line. Its standard error is the user's.

use std::env;
use std::io::{self, BufRead, BufReader, Write};
use std::process::{Command, ExitStatus, Stdio};

use serde_json::Value;

use crate::driver_cache;
use crate::failure::{Failure, Status};

/// A command that runs one of the hidden subcommands, with the driver's own disk cache off.
pub fn command(subcommand: &str) -> Result<Command, Failure> {
    let mut command = Command::new(env::current_exe().map_err(cannot_run)?);
    command.arg(subcommand).envs(driver_cache::OFF);
    Ok(command)
}

/// Runs the child to its end, and hands `receive` each message as it comes.
pub fn run(command: &mut Command, mut receive: impl FnMut(Value)) -> Result<ExitStatus, Failure> {
    let mut child = command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .spawn()
        .map_err(cannot_run)?;
    if let Some(stdout) = child.stdout.take() {
        // Drivers and layers print here too.
        BufReader::new(stdout)
            .split(b'\n')
            .map_while(Result::ok)
            .filter_map(|line| serde_json::from_slice(&line).ok())
            .filter(Value::is_object)
            .for_each(&mut receive);
    }
    child.wait().map_err(cannot_run)
}

/// Sends a message to the parent.
pub fn send(message: &Value) {
    // The first line break ends whatever a driver left unfinished. If the parent has gone, the
    // work is still worth finishing.
    let _ = io::stdout().write_all(format!("\n{message}\n").as_bytes());
}

/// Ends a child's work. A failure goes to the parent, which shows it.
pub fn finish(outcome: Result<(), Failure>) -> Status {
    outcome.err().map_or(Status::Fine, |failure| {
        send(&failure.json());
        failure.status
    })
}

pub fn cannot_run(error: io::Error) -> Failure {
    Failure::bad_call(format!("cannot run a second pipewarm process: {error}"))
}
