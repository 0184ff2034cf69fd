//! The decision of which entries a budget keeps.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use pipewarm_core::pack::Key;

/// All the entries of one key.
#[derive(Debug, Default)]
pub(super) struct Candidate {
    pub(super) bytes: u64,
    pub(super) day: u32,
    pub(super) order: u32,
    pub(super) references: Vec<Key>,
}

/// The keys to keep, the most recently used first, until `room` is full or their last use was
/// before `oldest_day`. A key is kept with all that it refers to, or not at all. Each comes with
/// the last day on which it, or anything that refers to it, was used.
pub(super) fn survivors(
    all: &HashMap<Key, Candidate>,
    room: u64,
    oldest_day: u32,
) -> HashMap<Key, u32> {
    let mut by_use: Vec<_> = all.iter().filter(|(_, it)| it.day >= oldest_day).collect();
    by_use.sort_unstable_by_key(|(key, it)| Reverse((it.day, it.order, *key)));
    let (mut kept, mut left) = (HashMap::new(), room);
    for (key, candidate) in by_use {
        let (mut needed, mut open, mut bytes) = (HashSet::new(), vec![key], 0u64);
        while let Some(key) = open.pop() {
            if let Some(found) = all.get(key)
                && !kept.contains_key(key)
                && needed.insert(key)
            {
                bytes = bytes.saturating_add(found.bytes);
                open.extend(&found.references);
            }
        }
        match left.checked_sub(bytes) {
            Some(rest) => left = rest,
            // It could never be kept, which is no reason to drop all that is older.
            None if bytes > room => continue,
            None => break,
        }
        kept.extend(needed.into_iter().map(|key| (*key, candidate.day)));
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each is a key, its bytes, its day and its references. The result is keys and days.
    fn kept(all: &[(u8, u64, u32, &[u8])], room: u64, oldest_day: u32) -> Vec<(u8, u32)> {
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
        let kept = survivors(&all.collect(), room, oldest_day);
        let mut kept: Vec<_> = kept.into_iter().map(|(key, day)| (key[0], day)).collect();
        kept.sort_unstable();
        kept
    }

    #[test]
    fn the_longest_unused_goes_first_and_of_one_day_the_earliest() {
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
    fn what_is_referred_to_stays_and_goes_with_what_refers_to_it() {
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
