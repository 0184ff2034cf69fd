//! The pure decision of what to evict to keep a budget.

use std::fmt;
use std::time::Duration;

use crate::Budget;
use crate::fs::names::Stem;

/// An age beyond this comes from a wrong clock, so it evicts nothing.
const MAX_PLAUSIBLE_AGE: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);

/// Why a file is pruned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PruneCause {
    /// [`Budget::max_age`]
    TooOld,
    /// [`Budget::max_identities`]
    TooManyIdentities,
    /// [`Budget::max_total_bytes`]
    OverTotal,
    /// A dead process left it, or the cache that it belonged to is gone.
    Litter,
}

impl fmt::Display for PruneCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TooOld => "unused for too long",
            Self::TooManyIdentities => "too many identities",
            Self::OverTotal => "over the total size",
            Self::Litter => "left behind",
        })
    }
}

/// The disk use of one cache, with the files beside it.
pub(crate) struct Usage<'a> {
    pub(crate) stem: &'a Stem,
    pub(crate) bytes: u64,
    pub(crate) unused_for: Duration,
    /// False where only the guard's records remain.
    pub(crate) has_data: bool,
    /// These are the cache's quarantined files, which are counted apart from the rest.
    pub(crate) is_quarantined: bool,
}

/// The indices in `caches` to evict: quarantined files first, then the least recently used.
pub(crate) fn evictions(
    budget: &Budget,
    caches: &[Usage<'_>],
    mut in_use: impl FnMut(&Stem) -> bool,
) -> Vec<(usize, PruneCause)> {
    let mut kept: Vec<usize> = (0..caches.len()).collect();
    kept.sort_by_key(|index| {
        std::cmp::Reverse((caches[*index].is_quarantined, caches[*index].unused_for))
    });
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
                PruneCause::TooOld => {
                    cache.unused_for > budget.age && cache.unused_for < MAX_PLAUSIBLE_AGE
                }
                PruneCause::TooManyIdentities => {
                    let peers =
                        all.filter(|peer| peer.has_data && peer.stem.same_cache(cache.stem));
                    cache.has_data && peers.count() > budget.identities
                }
                _ => cache.bytes > 0 && all.map(|any| any.bytes).sum::<u64>() > budget.total_bytes,
            };
            if over && (cache.is_quarantined || !in_use(cache.stem)) {
                kept.retain(|other| *other != index);
                evicted.push((index, cause));
            }
        }
    }
    evicted
}
