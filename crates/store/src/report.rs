//! What a load or a save did.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use pipewarm_core::container::ContainerError;
use pipewarm_core::foreign::{Damage, DeviceMismatch, SourceError};
use pipewarm_core::header::HeaderError;

use crate::Error;

/// Why a start was cold, or a file cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// Nothing has been saved yet.
    NoFile,
    /// What is stored belongs to another GPU or CPU architecture.
    OtherDevice,
    /// What is stored belongs to another driver for this GPU.
    DriverChanged,
    /// What is stored belongs to another content version.
    ContentVersionChanged,
    /// The file ends early.
    Truncated,
    /// The file's bytes have changed, or more have been added.
    WrongChecksum,
    /// The file is not pipewarm's, or is a later release's.
    UnknownFormat,
    /// The system could not read the file.
    Unreadable,
    /// The file is over the budget's limit.
    TooLarge,
    /// The driver returned an error for the data.
    DriverRefused,
    /// The driver accepted the data, and dropped it.
    NotTaken,
    /// The driver died reading the file, which has been set aside.
    CrashedDriver,
    /// The driver died on the rebuilt file too. Loading and saving stay off until the driver
    /// changes or the cache is cleared.
    LoadingOff,
    /// `PIPEWARM_DISABLE` is set.
    Disabled,
    /// The system has no cache folder, and none was given.
    NoFolder,
    /// A capture tool gives the device a new UUID at each run, so nothing is stored for it.
    CaptureTool,
    /// The back end has no pipeline cache.
    Unsupported,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoFile => "no file",
            Self::OtherDevice => "the cache is for another device",
            Self::DriverChanged => "the driver changed",
            Self::ContentVersionChanged => "the content version changed",
            Self::Truncated => "the file is truncated",
            Self::WrongChecksum => "wrong checksum",
            Self::UnknownFormat => "unknown format",
            Self::Unreadable => "the file is unreadable",
            Self::TooLarge => "the file is over the size limit",
            Self::DriverRefused => "the driver refused the data",
            Self::NotTaken => "the data was not taken by the driver",
            Self::CrashedDriver => "the file crashed the driver",
            Self::LoadingOff => "loading is off after repeated driver crashes",
            Self::Disabled => "disabled by PIPEWARM_DISABLE",
            Self::NoFolder => "no cache folder",
            Self::CaptureTool => "a capture tool is attached",
            Self::Unsupported => "this back end has no pipeline cache",
        })
    }
}

/// A [`Reason`], with the values found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Miss {
    pub(crate) reason: Reason,
    pub(crate) detail: String,
    /// The driver ran out of memory, which says nothing about the data.
    pub(crate) out_of_memory: bool,
}

impl Miss {
    /// `detail` may be empty.
    pub fn new(reason: Reason, detail: impl ToString) -> Self {
        Self {
            reason,
            detail: detail.to_string(),
            out_of_memory: false,
        }
    }

    /// `vkCreatePipelineCache` returned `result`, whose number is `code`.
    pub fn refused(code: i32, result: impl fmt::Debug) -> Self {
        /// `VK_ERROR_OUT_OF_HOST_MEMORY` and `VK_ERROR_OUT_OF_DEVICE_MEMORY`
        const OUT_OF_MEMORY: [i32; 2] = [-1, -2];
        let detail = format!("vkCreatePipelineCache returned {result:?}");
        Self {
            out_of_memory: OUT_OF_MEMORY.contains(&code),
            ..Self::new(Reason::DriverRefused, detail)
        }
    }

    /// Fails if a cache seeded with `data`, which now reports `size`, has lost it. The size drifts a
    /// little across load and save, but only a loss halves it. Zeros at the end, from a driver that
    /// overstated its count, are no loss.
    pub fn unless_taken(data: &[u8], size: usize) -> Result<(), Self> {
        let second_half = data.get(size.saturating_mul(2)..).unwrap_or_default();
        if second_half.iter().all(|byte| *byte == 0) {
            return Ok(());
        }
        Err(Self::new(
            Reason::NotTaken,
            format!("it kept {size} bytes of {}", data.len()),
        ))
    }

    /// As the error of a call that cannot do without the data.
    pub fn into_error(self, path: Option<&Path>) -> Error {
        Error::bad_file(path.map(Path::to_owned), self.reason, self.detail)
    }
}

impl From<ContainerError> for Miss {
    fn from(error: ContainerError) -> Self {
        let reason = match error {
            ContainerError::Truncated { .. } => Reason::Truncated,
            ContainerError::NotAContainer | ContainerError::UnknownFormat { .. } => {
                Reason::UnknownFormat
            }
            _ => Reason::WrongChecksum,
        };
        Self::new(reason, error)
    }
}

impl From<HeaderError> for Miss {
    fn from(error: HeaderError) -> Self {
        Self::new(Reason::UnknownFormat, error)
    }
}

impl From<DeviceMismatch> for Miss {
    fn from(error: DeviceMismatch) -> Self {
        match error {
            DeviceMismatch::OtherDevice { .. } => Self::new(Reason::OtherDevice, error),
            _ => Self::new(Reason::UnknownFormat, error),
        }
    }
}

impl From<SourceError> for Miss {
    fn from(error: SourceError) -> Self {
        let reason = match error {
            SourceError::Container(error) => return error.into(),
            SourceError::Device(error) => return error.into(),
            SourceError::Empty
            | SourceError::Damaged {
                damage: Damage::Truncated { .. },
                ..
            } => Reason::Truncated,
            SourceError::Damaged {
                damage: Damage::WrongChecksum { .. },
                ..
            } => Reason::WrongChecksum,
            _ => Reason::UnknownFormat,
        };
        Self::new(reason, error)
    }
}

impl fmt::Display for Miss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.detail.as_str() {
            "" => write!(f, "{}", self.reason),
            detail => write!(f, "{} ({detail})", self.reason),
        }
    }
}

/// What opening found. It displays as one line for the log: `warm: 1,204 KiB in 2.1 ms`, or
/// `cold: the driver changed` and the values found.
#[derive(Clone, Debug)]
pub struct Report {
    pub(crate) outcome: Result<u64, Miss>,
    pub(crate) path: Option<PathBuf>,
    pub(crate) elapsed: Duration,
}

impl Report {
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
                write!(
                    f,
                    "warm: {} KiB in {ms:.1} ms",
                    grouped(bytes.div_ceil(1024))
                )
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
