//! All printing. `println!` would panic on a closed pipe, so nothing uses it.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use indicatif::HumanBytes;
use serde_json::Value;

use crate::failure::{Failure, Status};

/// A command's result, as text and as JSON.
pub struct Reply {
    pub text: String,
    pub json: Value,
    pub status: Status,
}

impl Reply {
    pub fn success(text: String, json: Value) -> Self {
        Self {
            text,
            json,
            status: Status::Success,
        }
    }

    /// Prints the text or the JSON on standard output, and returns the exit code.
    pub fn print(self, as_json: bool) -> Status {
        let text = if as_json {
            json_line(&self.json)
        } else {
            plain(&self.text)
        };
        if text.is_empty() {
            return self.status;
        }
        match writeln!(io::stdout(), "{}", text.trim_end()) {
            // A broken pipe is no error: a reader such as `head` closes it once it has enough.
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

/// Prints one line on standard error.
pub fn note(message: impl Display) {
    // A failed write to standard error cannot be reported anywhere.
    let _ = writeln!(io::stderr(), "pipewarm: {}", plain(&message.to_string()));
}

/// Prints the help, or what is wrong with the arguments, and returns the exit code.
pub fn usage(error: &clap::Error) -> ExitCode {
    let has_controls = |word: std::ffi::OsString| word.to_string_lossy().contains(char::is_control);
    // The error may quote an argument, which clap would send to a terminal as it is.
    if error.use_stderr() && std::env::args_os().any(has_controls) {
        let _ = write!(io::stderr(), "{}", plain(&error.to_string()));
        return Status::BadCall.into();
    }
    error.exit()
}

/// Text with its control characters spelled out, so that a name from a disk or a file cannot
/// command the terminal.
pub fn one_line(text: &str) -> String {
    let mut spelled = String::new();
    for c in text.chars() {
        match c.is_control() {
            true => spelled += &format!("\\u{:04x}", u32::from(c)),
            false => spelled.push(c),
        }
    }
    spelled
}

/// As [`one_line`], but line breaks stay.
fn plain(text: &str) -> String {
    text.split('\n')
        .map(one_line)
        .collect::<Vec<_>>()
        .join("\n")
}

/// JSON with no control characters. `serde_json` leaves those from U+007F to U+009F as they are.
pub fn json_line(value: &Value) -> String {
    one_line(&value.to_string())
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

/// A path as a string for JSON, which cannot hold bytes that are not UTF-8.
pub fn lossy(path: &Path) -> String {
    path.to_string_lossy().into_owned()
}

/// A duration in milliseconds, to the microsecond.
pub fn ms(time: Duration) -> f64 {
    time.as_micros() as f64 / 1e3
}

/// A size as text, such as `812 B` or `1.25 MiB`.
pub fn size(bytes: u64) -> String {
    HumanBytes(bytes).to_string()
}

/// A number with its noun, such as `1 file` or `2 files`.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub const SECONDS_PER_DAY: u64 = 24 * 60 * 60;

/// A past time as text, such as `3 days ago`.
pub fn ago(time: SystemTime) -> String {
    match time.elapsed().unwrap_or_default().as_secs() / SECONDS_PER_DAY {
        0 => "within a day".into(),
        days => format!("{} ago", counted(days, "day")),
    }
}
