//! Limits on disk use.

use std::time::Duration;

/// Limits on an app's pipeline caches. The least recently used goes first, and never one in use.
/// Warm-up lists and models are neither counted nor pruned.
///
/// ```
/// # use pipewarm_store::{Budget, Options};
/// let budget = Budget::default().max_file_bytes(256 << 20).max_total_bytes(1 << 30);
/// let options = Options::for_app("Studio", "Game").budget(budget);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Budget {
    pub(crate) file_bytes: u64,
    pub(crate) total_bytes: u64,
    pub(crate) identities: usize,
    pub(crate) age: Duration,
}

impl Default for Budget {
    fn default() -> Self {
        Self {
            file_bytes: 2 << 30,
            total_bytes: 8 << 30,
            identities: 32,
            age: Duration::from_secs(365 * 24 * 60 * 60),
        }
    }
}

impl Budget {
    /// Evicts nothing.
    pub(crate) const UNLIMITED: Self = Self {
        file_bytes: u64::MAX,
        total_bytes: u64::MAX,
        identities: usize::MAX,
        age: Duration::MAX,
    };

    /// The largest cache file that is read or written. The default is 2 GiB.
    pub fn max_file_bytes(self, file_bytes: u64) -> Self {
        Self { file_bytes, ..self }
    }

    /// The most that all of the app's caches take together. The default is 8 GiB.
    pub fn max_total_bytes(self, total_bytes: u64) -> Self {
        Self {
            total_bytes,
            ..self
        }
    }

    /// The most files under one cache name: there is one for each GPU, driver and content version.
    /// The default is 32.
    pub fn max_identities(self, identities: usize) -> Self {
        Self { identities, ..self }
    }

    /// How long an unused cache is kept. The default is 365 days.
    pub fn max_age(self, age: Duration) -> Self {
        Self { age, ..self }
    }

    pub(crate) fn file_limit(&self) -> u64 {
        self.file_bytes.min(self.total_bytes)
    }
}
