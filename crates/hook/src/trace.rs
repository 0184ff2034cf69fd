//! How the processes under `pipewarm run` tell it what happened: lines appended to one file.
//!
//! Each line is one write, with no buffer, so threads and processes need no lock and a kill loses
//! nothing. The format is private to one release.

use std::fmt::{self, Write as _};
use std::fs::File;
use std::io::Write as _;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, SystemTime};
use std::{env, process};

pub use pipewarm_ash::internal::PipelineKind as Kind;

use pipewarm_replay::NotReplayed;
pub use pipewarm_replay::internal::Cause;

pub use crate::counts::Source;

/// The file to append to. It must exist.
pub const FILE_VARIABLE: &str = "PIPEWARM_TRACE";
/// Set to trace frames and debug names too.
pub const DETAIL_VARIABLE: &str = "PIPEWARM_TRACE_DETAIL";

/// Longer names are cut, which keeps a line to one write.
const MAX_NAME_LEN: usize = 1024;

const KINDS: [Kind; 4] = [
    Kind::Graphics,
    Kind::Compute,
    Kind::RayTracing,
    Kind::ShaderObjects,
];
const SOURCES: [Source; 5] = [
    Source::Shard,
    Source::Compiled,
    Source::OwnCache,
    Source::PassedThrough,
    Source::Waited,
];

const CAUSES: [Option<Cause>; 11] = [
    None,
    Some(Cause::NeverRecorded),
    Some(Cause::TooLate),
    Some(Cause::Missed),
    Some(Cause::NotCacheable),
    Some(Cause::NotReplayed(NotReplayed::Off)),
    Some(Cause::NotReplayed(NotReplayed::LeftOut)),
    Some(Cause::NotReplayed(NotReplayed::Unsupported)),
    Some(Cause::NotReplayed(NotReplayed::Failed)),
    Some(Cause::NotReplayed(NotReplayed::Crashed)),
    Some(Cause::NotReplayed(NotReplayed::CannotSave)),
];

/// One line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    /// The process's id.
    pub process: u32,
    /// The thread, counted from 1 in order of first appearance in its process.
    pub thread: u32,
    /// When it began, since 1970.
    pub at: Duration,
    /// What it was.
    pub kind: EventKind,
}

/// What an event was.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields' names say it all")]
pub enum EventKind {
    /// An instance was created under the hook or the layer, in the program of this name.
    Loaded(String),
    /// Something that the user should be told, such as a failed save.
    Warning(String),
    /// A pipeline was created.
    Pipeline {
        handle: u64,
        kind: Kind,
        source: Source,
        /// Why the program compiled it, if it is known to have.
        cause: Option<Cause>,
        time: Duration,
    },
    /// Replay compiled a pipeline, on one of its own threads.
    Replayed { time: Duration },
    /// A device was created.
    Device { gpu: String, driver: String },
    /// The latest pipeline with this handle was given a debug name.
    Name { handle: u64, name: String },
    /// A frame was presented.
    Frame,
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} {} {} ",
            self.process,
            self.thread,
            self.at.as_nanos()
        )?;
        match &self.kind {
            EventKind::Loaded(program) => write!(f, "loaded {}", to_hex(program)),
            EventKind::Frame => f.write_str("frame"),
            EventKind::Replayed { time } => write!(f, "replayed {}", time.as_nanos()),
            EventKind::Device { gpu, driver } => {
                write!(f, "device {} {}", to_hex(gpu), to_hex(driver))
            }
            EventKind::Warning(text) => write!(f, "warning {}", to_hex(text)),
            EventKind::Name { handle, name } => write!(f, "name {handle} {}", to_hex(name)),
            EventKind::Pipeline {
                handle,
                kind,
                source,
                cause,
                time,
            } => {
                let cause = CAUSES.iter().position(|it| it == cause).unwrap_or(0);
                let (kind, source, time) = (*kind as u8, *source as u8, time.as_nanos());
                write!(f, "pipeline {handle} {kind} {source} {time} {cause}")
            }
        }
    }
}

impl Event {
    /// Reads a line back. `None` for anything else.
    pub fn parse(line: &str) -> Option<Self> {
        let words: Vec<&str> = line.split(' ').collect();
        let [process, thread, at, rest @ ..] = words.as_slice() else {
            return None;
        };
        let time = |word: &str| word.parse().ok().map(Duration::from_nanos);
        let kind = match rest {
            ["loaded", program] => EventKind::Loaded(from_hex(program)?),
            ["frame"] => EventKind::Frame,
            ["replayed", nanoseconds] => EventKind::Replayed {
                time: time(nanoseconds)?,
            },
            ["device", gpu, driver] => EventKind::Device {
                gpu: from_hex(gpu)?,
                driver: from_hex(driver)?,
            },
            ["warning", text] => EventKind::Warning(from_hex(text)?),
            ["name", handle, name] => EventKind::Name {
                handle: handle.parse().ok()?,
                name: from_hex(name)?,
            },
            ["pipeline", handle, kind, source, nanoseconds, cause] => EventKind::Pipeline {
                cause: *CAUSES.get(cause.parse::<usize>().ok()?)?,
                handle: handle.parse().ok()?,
                kind: *KINDS.get(kind.parse::<usize>().ok()?)?,
                source: *SOURCES.get(source.parse::<usize>().ok()?)?,
                time: time(nanoseconds)?,
            },
            _ => return None,
        };
        Some(Self {
            process: process.parse().ok()?,
            thread: thread.parse().ok()?,
            at: time(at)?,
            kind,
        })
    }
}

fn to_hex(text: &str) -> String {
    let mut hex = String::new();
    for byte in text.bytes().take(MAX_NAME_LEN) {
        let _ = write!(hex, "{byte:02x}");
    }
    hex
}

fn from_hex(hex: &str) -> Option<String> {
    let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
    let bytes: Option<Vec<u8>> = (0..hex.len()).step_by(2).map(byte).collect();
    Some(String::from_utf8_lossy(&bytes?).into_owned())
}

/// The writing end.
pub(crate) struct Trace {
    file: File,
    pub(crate) detailed: bool,
}

impl Trace {
    pub(crate) fn from_environment() -> Option<Self> {
        let path = env::var_os(FILE_VARIABLE)?;
        Some(Self {
            file: File::options().append(true).open(path).ok()?,
            detailed: env::var_os(DETAIL_VARIABLE).is_some(),
        })
    }

    /// Notes what began on this thread, `ago`.
    pub(crate) fn write(&self, ago: Duration, kind: EventKind) {
        static THREADS: AtomicU32 = AtomicU32::new(1);
        thread_local!(static THREAD: u32 = THREADS.fetch_add(1, Relaxed));

        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let event = Event {
            process: process::id(),
            thread: THREAD.with(|thread| *thread),
            at: now.saturating_sub(ago),
            kind,
        };
        // A full disk costs the summary, and must not cost the program anything.
        let _ = (&self.file).write_all(format!("{event}\n").as_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn events() -> Vec<Event> {
        let mut all = vec![
            EventKind::Loaded("game".into()),
            EventKind::Frame,
            EventKind::Warning("a b".into()),
            EventKind::Replayed {
                time: Duration::from_nanos(3),
            },
            EventKind::Device {
                gpu: "a GPU".into(),
                driver: "its driver".into(),
            },
        ];
        for name in ["", "two\nlines \u{1F525}"] {
            let (handle, name) = (u64::MAX, name.into());
            all.push(EventKind::Name { handle, name });
        }
        let sources = SOURCES.into_iter().cycle();
        for ((kind, source), cause) in KINDS.into_iter().cycle().zip(sources).zip(CAUSES) {
            all.push(EventKind::Pipeline {
                handle: 7,
                cause,
                kind,
                source,
                time: Duration::from_nanos(12),
            });
        }
        let event = |kind| Event {
            process: 1,
            thread: 2,
            at: Duration::from_secs(1_800_000_000),
            kind,
        };
        all.into_iter().map(event).collect()
    }

    #[test]
    fn every_event_is_one_line_that_reads_back() {
        for event in events() {
            let line = event.to_string();
            assert!(!line.contains('\n'));
            assert_eq!(Event::parse(&line), Some(event));
        }
    }

    #[test]
    fn a_line_with_any_character_spoiled_is_refused() {
        for line in events().iter().map(Event::to_string) {
            for at in 0..line.len() {
                let spoiled = format!("{}\u{e9}{}", &line[..at], &line[at + 1..]);
                assert_eq!(Event::parse(&spoiled), None, "{spoiled}");
            }
        }
    }
}
