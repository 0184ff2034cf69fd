//! The one error type of pipewarm's libraries.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use pipewarm_core::data_graph::ModelMismatch;
use pipewarm_core::keys::KeyError;
use pipewarm_core::rules::RuleError;

use crate::Reason;

/// Why a call failed. The message is complete by itself.
///
/// Opening a pipeline cache fails only for the caller's own mistake: [`Error::InvalidName`],
/// [`Error::InvalidOptions`] or [`Error::Rule`]. A failed save leaves a whole file in place.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The name of an app, a cache or a model is blank.
    #[error("the {0} name is blank")]
    InvalidName(&'static str),
    /// The options make no sense, or cannot be safe together.
    #[error("invalid options: {0}")]
    InvalidOptions(&'static str),
    /// Vulkan forbids what was asked.
    #[error(transparent)]
    Rule(#[from] RuleError),
    /// A warm-up key is empty or too long.
    #[error(transparent)]
    Key(#[from] KeyError),
    /// The application does not accept this data-graph model.
    #[error(transparent)]
    Model(#[from] ModelMismatch),
    /// The system has no cache folder, and none was given.
    #[error("the system has no cache folder: give one in the options, or in PIPEWARM_DIR")]
    NoFolder,
    /// The call has to write, and writing is off.
    #[error("nothing can be saved: {0}")]
    SavingOff(&'static str),
    /// A file operation failed.
    #[error("cannot {operation} {}: {error}", path.display())]
    #[non_exhaustive]
    Io {
        /// The operation that failed: "write", say.
        operation: &'static str,
        /// The file or folder.
        path: PathBuf,
        /// The system's error.
        error: io::Error,
    },
    /// Another process kept the save lock for too long.
    #[error("gave up on {} after {waited:.1?}: another process holds the lock", path.display())]
    #[non_exhaustive]
    LockTimeout {
        /// The lock file.
        path: PathBuf,
        /// How long the save waited.
        waited: Duration,
    },
    /// Another save of this same cache is running, and did not finish in time.
    #[error("another save of this cache is still running")]
    Busy,
    /// The cache has been closed or discarded.
    #[error("the cache is closed")]
    Closed,
    /// The cache is externally synchronized, and the call does not have it to itself.
    #[error("an externally synchronized cache is saved only with exclusive access")]
    NeedsExclusiveAccess,
    /// The new file would be over the budget. The last good file is kept.
    #[error(
        "{} would have {size} bytes, over the limit of {limit}: the last good file is kept",
        path.display()
    )]
    #[non_exhaustive]
    OverBudget {
        /// The file.
        path: PathBuf,
        /// The size that it would have.
        size: u64,
        /// The largest size allowed.
        limit: u64,
    },
    /// A file, or data that the caller gave, cannot be used.
    #[error("{}{reason}: {detail}", path.as_ref().map(|path| format!("{}: ", path.display())).unwrap_or_default())]
    #[non_exhaustive]
    BadFile {
        /// The file, where there is one.
        path: Option<PathBuf>,
        /// What is wrong with it.
        reason: Reason,
        /// The values found.
        detail: String,
    },
    /// A call to the driver failed, or gave data that cannot be stored.
    #[error("the driver failed: {detail}")]
    #[non_exhaustive]
    Driver {
        /// The call, and what came of it.
        detail: String,
    },
    /// A compaction was not carried out. The file is as it was.
    #[error("the cache was not compacted: {0}")]
    NotCompacted(&'static str),
}

impl Error {
    /// Builds [`Error::Driver`], which other crates cannot, since it is non-exhaustive.
    #[doc(hidden)]
    pub fn driver(detail: String) -> Self {
        Self::Driver { detail }
    }

    /// Builds [`Error::BadFile`], which is non-exhaustive too.
    #[doc(hidden)]
    pub fn bad_file(path: Option<PathBuf>, reason: Reason, detail: impl ToString) -> Self {
        Self::BadFile {
            path,
            reason,
            detail: detail.to_string(),
        }
    }
}
