//! Runs this program again as a child process, for work that may crash or needs a fresh driver.
//!
//! Parent and child exchange JSON objects, one to a line. The child inherits standard error.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{self, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use serde_json::Value;

use crate::driver_cache;
use crate::failure::{Failure, Status};
use crate::width::Width;

/// A command that runs one of the hidden subcommands, with the driver's own disk cache off.
pub fn command(subcommand: &str) -> Result<Command, Failure> {
    command_of(Width::OWN, subcommand)
}

/// As [`command`], with the build of this program that has `width`.
pub fn command_of(width: Width, subcommand: &str) -> Result<Command, Failure> {
    let mut command = Command::new(width.program()?);
    command.arg(subcommand).envs(driver_cache::OFF);
    Ok(command)
}

/// A running child process, which is killed when this is dropped.
pub struct Child {
    process: process::Child,
    /// The child's messages. The channel disconnects when its standard output closes.
    pub messages: Receiver<Value>,
}

impl Child {
    /// Starts the child. Drivers and layers print to its standard output too, so each line that
    /// fails `is_message` goes to `on_other_line`.
    pub fn spawn(
        command: &mut Command,
        is_message: fn(&Value) -> bool,
        on_other_line: impl Fn(&str) + Send + 'static,
    ) -> Result<Self, Failure> {
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = command.spawn().map_err(cannot_run)?;
        let (sender, messages) = mpsc::channel();
        if let Some(stdout) = process.stdout.take() {
            let lines = BufReader::new(stdout).split(b'\n').map_while(Result::ok);
            thread::spawn(move || {
                for line in lines.filter(|line| !line.is_empty()) {
                    match serde_json::from_slice(&line).ok().filter(is_message) {
                        Some(message) => _ = sender.send(message),
                        None => on_other_line(&String::from_utf8_lossy(&line)),
                    }
                }
            });
        }
        Ok(Self { process, messages })
    }

    /// Sends a message to the child. If the child has died, `messages` disconnects instead.
    pub fn send(&mut self, message: &Value) {
        if let Some(stdin) = &mut self.process.stdin {
            let _ = stdin.write_all(format!("{message}\n").as_bytes());
        }
    }

    pub fn close_stdin(&mut self) {
        self.process.stdin = None;
    }

    pub fn is_stdin_open(&self) -> bool {
        self.process.stdin.is_some()
    }

    pub fn wait(&mut self) -> Result<ExitStatus, Failure> {
        self.process.wait().map_err(cannot_run)
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// Runs a child that takes no input to its end, and hands `receive` each message as it comes.
pub fn run(command: &mut Command, receive: impl FnMut(Value)) -> Result<ExitStatus, Failure> {
    let mut child = Child::spawn(command, Value::is_object, |_| {})?;
    child.close_stdin();
    child.messages.iter().for_each(receive);
    child.wait()
}

/// In the child: sends a message to the parent.
pub fn send(message: &Value) {
    // The first line break ends any line that a driver left unfinished. An error is ignored, since
    // the work is worth finishing even if the parent has gone.
    let _ = io::stdout().write_all(format!("\n{message}\n").as_bytes());
}

/// In the child: returns its exit status, and sends a failure to the parent, which prints it.
pub fn finish(outcome: Result<(), Failure>) -> Status {
    let Err(failure) = outcome else {
        return Status::Success;
    };
    send(&failure.json());
    failure.status
}

fn cannot_run(error: io::Error) -> Failure {
    Failure::bad_call(format!("cannot run a second pipewarm process: {error}"))
}
