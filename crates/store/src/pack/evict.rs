//! Choosing which entries to evict, as a pure function.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use pipewarm_core::internal::pack::Key;

/// All the entries of one key, which are kept or evicted together.
#[derive(Debug, Default)]
pub(super) struct Candidate {
    pub(super) bytes: u64,
    pub(super) day: u32,
    pub(super) order: u32,
    pub(super) references: Vec<Key>,
}

/// The keys to keep: the most recently used that fit in `budget`, and none last used before
/// `oldest_day`. A key is kept with all that it refers to, or not at all. Each maps to the last day
/// on which it, or a key that refers to it, was used.
pub(super) fn survivors(
    all: &HashMap<Key, Candidate>,
    budget: u64,
    oldest_day: u32,
) -> HashMap<Key, u32> {
    let mut by_use: Vec<_> = all.iter().filter(|(_, it)| it.day >= oldest_day).collect();
    by_use.sort_unstable_by_key(|(key, it)| Reverse((it.day, it.order, *key)));
    let (mut kept, mut left) = (HashMap::new(), budget);
    for (key, candidate) in by_use {
        let (mut needed, mut to_visit, mut bytes) = (HashSet::new(), vec![key], 0u64);
        while let Some(key) = to_visit.pop() {
            if let Some(found) = all.get(key)
                && !kept.contains_key(key)
                && needed.insert(key)
            {
                bytes = bytes.saturating_add(found.bytes);
                to_visit.extend(&found.references);
            }
        }
        match left.checked_sub(bytes) {
            Some(rest) => left = rest,
            // A key that is larger than the whole budget must not evict every older key.
            None if bytes > budget => continue,
            None => break,
        }
        kept.extend(needed.into_iter().map(|key| (*key, candidate.day)));
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `all` holds a key, its bytes, its day and its references. Returns keys and days.
    fn kept(all: &[(u8, u64, u32, &[u8])], budget: u64, oldest_day: u32) -> Vec<(u8, u32)> {
        let all = all.iter().map(|&(key, bytes, day, references)| {
            let references = references.iter().map(|key| [*key; 32]).collect();
            (
                [key; 32],
                Candidate {
                    bytes,
                    day,
                    order: key.into(),
                    references,
                },
            )
        });
        let kept = survivors(&all.collect(), budget, oldest_day);
        let mut kept: Vec<_> = kept.into_iter().map(|(key, day)| (key[0], day)).collect();
        kept.sort_unstable();
        kept
    }

    #[test]
    fn eviction_is_by_last_use_and_then_by_order_of_first_use() {
        let all = [
            (1, 10, 9, &[][..]),
            (2, 1, 3, &[]),
            (3, 10, 5, &[]),
            (4, 10, 5, &[]),
        ];
        assert_eq!(kept(&all, 25, 0), [(1, 9), (4, 5)]);
        assert_eq!(kept(&all, 99, 6), [(1, 9)]);
    }

    #[test]
    fn an_entry_is_kept_or_evicted_with_its_references() {
        let all = [
            (1, 10, 0, &[2][..]),
            (2, 10, 9, &[1, 7]),
            (3, 10, 8, &[4]),
            (4, 10, 0, &[]),
        ];
        assert_eq!(kept(&all, 30, 5), [(1, 9), (2, 9)]);
    }

    #[test]
    fn an_entry_larger_than_the_budget_costs_no_other() {
        assert_eq!(kept(&[(1, 10, 1, &[]), (2, 99, 2, &[])], 20, 0), [(1, 1)]);
    }
}
