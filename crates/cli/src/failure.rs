//! A command's error: a message and an exit code.

use std::fmt::{self, Display};
use std::path::Path;
use std::process::{ExitCode, ExitStatus};

use pipewarm_ash::{Error, Reason};
use serde_json::{Value, json};

/// The exit codes. Where several apply, the command exits with the highest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Success = 0,
    /// A file was read, and its contents cannot be used.
    BadCache = 1,
    /// The command cannot be carried out as given, on this machine.
    BadCall = 2,
}

impl Status {
    pub fn worst(all: impl Iterator<Item = Self>) -> Self {
        all.max().unwrap_or(Self::Success)
    }
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        Self::from(status as u8)
    }
}

#[derive(Clone, Debug)]
pub struct Failure {
    pub status: Status,
    message: String,
}

impl Failure {
    pub fn new(status: Status, message: impl Display) -> Self {
        Self {
            status,
            message: message.to_string(),
        }
    }

    pub fn bad_call(message: impl Display) -> Self {
        Self::new(Status::BadCall, message)
    }

    pub fn bad_cache(file: &Path, why: impl Display) -> Self {
        Self::new(Status::BadCache, format_args!("{}: {why}", file.display()))
    }

    pub fn json(&self) -> Value {
        json!({ "error": self.message })
    }

    /// The failure that a child process sent as its last message, if it did.
    pub fn from_child(message: &Value, exit: ExitStatus) -> Option<Self> {
        let status = if exit.code() == Some(Status::BadCache as i32) {
            Status::BadCache
        } else {
            Status::BadCall
        };
        Some(Self::new(status, message["error"].as_str()?))
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::BadFile {
                reason: Reason::NoFile | Reason::Unreadable,
                ..
            } => Status::BadCall,
            Error::BadFile { .. } => Status::BadCache,
            _ => Status::BadCall,
        };
        Self::new(status, error)
    }
}

impl From<pipewarm_workload::Error> for Failure {
    fn from(error: pipewarm_workload::Error) -> Self {
        Self::bad_call(error)
    }
}
