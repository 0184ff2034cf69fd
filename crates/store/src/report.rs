//! What a load or a save did.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::Reason;
use crate::miss::Miss;

/// What opening found. It displays as one line for the log: `warm: 1,204 KiB in 2.1 ms`, or
/// `cold: the driver changed` and the values found.
#[derive(Clone, Debug)]
pub struct Report {
    pub(crate) outcome: Result<u64, Miss>,
    pub(crate) path: Option<PathBuf>,
    pub(crate) elapsed: Duration,
}

impl Report {
    /// Counts one more file as loaded. It becomes the report's file if no other was.
    pub(crate) fn add(&mut self, path: &Path, bytes: u64) {
        if !self.is_warm() {
            self.path = Some(path.to_owned());
        }
        self.outcome = Ok(self.bytes() + bytes);
    }

    /// Whether stored data was loaded.
    pub fn is_warm(&self) -> bool {
        self.outcome.is_ok()
    }

    /// Why the start was cold, or `None` if it was warm.
    pub fn reason(&self) -> Option<Reason> {
        self.outcome.as_ref().err().map(|miss| miss.reason)
    }

    /// The cache file, whether or not it exists. `None` if there is no place for one.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// The size of the data loaded; 0 when cold.
    pub fn bytes(&self) -> u64 {
        *self.outcome.as_ref().unwrap_or(&0)
    }

    /// The time spent opening, on whichever thread, the driver's part included.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.outcome {
            Ok(bytes) => {
                let ms = self.elapsed.as_secs_f64() * 1e3;
                let kib = grouped(bytes.div_ceil(1024));
                write!(f, "warm: {kib} KiB in {ms:.1} ms")
            }
            Err(miss) => write!(f, "cold: {miss}"),
        }
    }
}

fn grouped(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), number % 1000),
    }
}

/// What a save did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Saved {
    /// The file was replaced.
    Written,
    /// Nothing was new, so the file was left alone.
    Unchanged,
    /// Saving is off: the cache is read-only, or its [`Report`] says why.
    Off,
}
