//! What replay tells the program, and the pace that the program sets.

use std::fmt;
use std::time::Duration;

/// How far replay has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReplayProgress {
    /// The pipelines that this driver had not compiled. It is 0 for the moment that counting them takes.
    pub total: u64,
    /// Those that have been dealt with, by replay or by the program. It includes the next two.
    pub done: u64,
    /// Those that this device cannot make.
    pub skipped: u64,
    /// Those whose recipe is damaged, or on which the driver failed, now or by crashing before.
    pub failed: u64,
    /// Whether there is nothing more to wait for. If `done` is below `total`, replay was cancelled,
    /// or the disk is full.
    pub finished: bool,
}

/// How much of the machine replay takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pace {
    /// A few threads at low priority, for play.
    #[default]
    Background,
    /// Every core at normal priority, for a loading screen.
    Loading,
}

/// Why replay did not compile a pipeline that has a recipe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum NotReplayed {
    /// Replay was turned off, paused or cancelled, or the device has allocation callbacks.
    Off,
    /// The engine's choice of labels left it out.
    LeftOut,
    /// Its recipe seems to need something that the device lacks.
    Unsupported,
    /// Its recipe is damaged, or the driver failed or hung on it.
    Failed,
    /// The crash guard kept it out, after an earlier launch crashed or was killed.
    Crashed,
    /// The cache's folder is full or read-only.
    CannotSave,
}

impl fmt::Display for NotReplayed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Off => "replay was off",
            Self::LeftOut => "its labels were left out",
            Self::Unsupported => "its recipe does not fit this device",
            Self::Failed => "replaying it failed",
            Self::Crashed => "an earlier launch crashed or was killed",
            Self::CannotSave => "the cache cannot be written",
        })
    }
}

/// Why the program had to compile a pipeline itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Cause {
    NeverRecorded,
    NotReplayed(NotReplayed),
    TooLate,
    /// It was compiled before, and the driver did not find it in its shard.
    Missed,
    NotCacheable,
}

/// What became of one pipeline in replay.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It is in its shard now.
    Replayed,
    /// This driver had compiled it before.
    Current,
    /// The device cannot make it, for this reason.
    Skipped(String),
    /// Its recipe is damaged, or the driver failed.
    Failed(String),
    /// The driver was given this long, and did not return.
    Hung(Duration),
}
