//! Limits on disk use, and the pure decision of what to evict to keep them.

use std::time::Duration;

use crate::PruneCause;
use crate::names::Stem;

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
    file_bytes: u64,
    total_bytes: u64,
    identities: usize,
    age: Duration,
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

    /// The places in `caches` of those to evict, least recently used first.
    pub(crate) fn evictions(
        &self,
        caches: &[Usage<'_>],
        mut in_use: impl FnMut(&Stem) -> bool,
    ) -> Vec<(usize, PruneCause)> {
        let mut kept: Vec<usize> = (0..caches.len()).collect();
        kept.sort_by_key(|index| std::cmp::Reverse(caches[*index].unused_for));
        let mut evicted = Vec::new();
        // Size comes last, so that nothing goes to free room that another limit frees anyway.
        for cause in [
            PruneCause::TooOld,
            PruneCause::TooManyIdentities,
            PruneCause::OverTotal,
        ] {
            for index in kept.clone() {
                let (cache, all) = (&caches[index], kept.iter().map(|index| &caches[*index]));
                let over = match cause {
                    PruneCause::TooOld => cache.unused_for > self.age,
                    PruneCause::TooManyIdentities => {
                        let peers =
                            all.filter(|peer| peer.has_data && peer.stem.same_cache(cache.stem));
                        cache.has_data && peers.count() > self.identities
                    }
                    _ => {
                        cache.bytes > 0 && all.map(|any| any.bytes).sum::<u64>() > self.total_bytes
                    }
                };
                if over && !in_use(cache.stem) {
                    kept.retain(|other| *other != index);
                    evicted.push((index, cause));
                }
            }
        }
        evicted
    }
}

/// What one cache takes, with the files beside it.
pub(crate) struct Usage<'a> {
    pub(crate) stem: &'a Stem,
    pub(crate) bytes: u64,
    pub(crate) unused_for: Duration,
    /// False where only the guard's records remain.
    pub(crate) has_data: bool,
}
