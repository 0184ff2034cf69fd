//! All printing. `println!` would panic on a closed pipe, so nothing uses it.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, SystemTime};

use indicatif::HumanBytes;
use serde_json::Value;

use crate::failure::{Failure, Status};

/// A command's result, in both forms.
pub struct Reply {
    pub text: String,
    pub json: Value,
    pub status: Status,
}

impl Reply {
    pub fn fine(text: String, json: Value) -> Self {
        Self {
            text,
            json,
            status: Status::Fine,
        }
    }

    /// Prints one form on standard output, and returns the exit code.
    pub fn print(self, as_json: bool) -> Status {
        let text = if as_json {
            self.json.to_string()
        } else {
            self.text
        };
        if text.is_empty() {
            return self.status;
        }
        match writeln!(io::stdout(), "{}", text.trim_end()) {
            // A reader that has gone, such as `head`, has had all that it wanted.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                note(format_args!("cannot write to standard output: {error}"));
                Status::BadCall
            }
            _ => self.status,
        }
    }
}

impl From<Failure> for Reply {
    fn from(failure: Failure) -> Self {
        note(&failure);
        Self {
            text: String::new(),
            json: failure.json(),
            status: failure.status,
        }
    }
}

/// One line on standard error.
pub fn note(message: impl Display) {
    // If this fails, there is nowhere left to say so.
    let _ = writeln!(io::stderr(), "pipewarm: {message}");
}

/// Sends the libraries' warnings to standard error.
pub fn show_warnings() {
    struct Warnings;

    impl log::Log for Warnings {
        fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
            metadata.level() <= log::Level::Warn
        }

        fn log(&self, record: &log::Record<'_>) {
            note(format_args!("warning: {}", record.args()));
        }

        fn flush(&self) {}
    }

    if log::set_logger(&Warnings).is_ok() {
        log::set_max_level(log::LevelFilter::Warn);
    }
}

/// JSON has no way to spell bytes that are not UTF-8.
pub fn lossy(path: &Path) -> String {
    path.to_string_lossy().into_owned()
}

/// Milliseconds, to the microsecond.
pub fn ms(time: Duration) -> f64 {
    time.as_micros() as f64 / 1e3
}

/// `812 B`, `1.25 MiB`.
pub fn size(bytes: u64) -> String {
    HumanBytes(bytes).to_string()
}

/// `1 file`, `2 files`.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub const SECONDS_PER_DAY: u64 = 24 * 60 * 60;

/// `3 days ago`.
pub fn ago(time: SystemTime) -> String {
    match time.elapsed().unwrap_or_default().as_secs() / SECONDS_PER_DAY {
        0 => "within a day".into(),
        days => format!("{} ago", counted(days, "day")),
    }
}
