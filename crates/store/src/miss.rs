//! A cache miss: why stored data was not used.

use std::fmt;
use std::path::Path;

use pipewarm_core::container::ContainerError;
use pipewarm_core::foreign::{Damage, DeviceMismatch, SourceError};
use pipewarm_core::header::HeaderError;
use pipewarm_core::internal::guard::{CacheMode, Verdict};

use crate::{Error, Reason};

/// A [`Reason`], with the sizes, versions or identities that led to it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Miss {
    pub(crate) reason: Reason,
    pub(crate) detail: String,
    /// The driver ran out of memory, which says nothing about the data.
    pub(crate) out_of_memory: bool,
}

impl Miss {
    /// Creates a miss. `detail` may be empty.
    pub fn new(reason: Reason, detail: impl ToString) -> Self {
        Self {
            reason,
            detail: detail.to_string(),
            out_of_memory: false,
        }
    }

    /// Why the guard keeps all stored data from the driver, if it does.
    pub(crate) fn from_verdict(verdict: &Verdict) -> Option<Self> {
        match verdict.cache_mode {
            CacheMode::Stored => None,
            _ if verdict.on_trial => Some(Self::new(
                Reason::CrashedDriver,
                "two launches in a row died, so this one goes without it",
            )),
            _ => Some(Self::new(
                Reason::LoadingOff,
                "it will be tried again, or clear the cache",
            )),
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

    /// Fails if the driver dropped the initial `data`, judging by the `size` that the cache now
    /// reports. Sizes drift a little across load and save, but only a loss halves them. Trailing
    /// zeros, from a driver that overstated its size, are no loss.
    pub fn check_loaded(data: &[u8], size: usize) -> Result<(), Self> {
        let second_half = data.get(size.saturating_mul(2)..).unwrap_or_default();
        if second_half.iter().all(|byte| *byte == 0) {
            return Ok(());
        }
        Err(Self::new(
            Reason::NotTaken,
            format!("it kept {size} bytes of {}", data.len()),
        ))
    }

    /// Converts to an error, for a call that cannot do without the data.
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
