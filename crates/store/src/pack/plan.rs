//! Choosing which packs to merge, as a pure function.

use pipewarm_core::internal::pack::MAX_ROWS;

/// More packs than this are merged. Each costs a start two reads, and a file descriptor.
const MAX_PACKS: usize = 12;
/// Past this count a plain save repacks, since the engine evidently neither closes nor autosaves.
const OVERDUE_PACKS: usize = 18;
/// Replaced entries are not worth a rewrite until they take this many bytes.
const MIN_GARBAGE_BYTES: u64 = 1 << 20;

/// The budget of one set of packs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub(super) bytes: u64,
    pub(super) days: u32,
}

/// What [`plan`] needs to know of a pack.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct PackStats {
    pub(super) bytes: u64,
    pub(super) rows: u64,
    pub(super) removed_bytes: u64,
    /// The days since the last use of its oldest entry, as far as this pack knows.
    pub(super) age: u32,
    pub(super) damaged: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Plan {
    /// Merge the packs at these indices, if there are any, and evict nothing.
    Merge(Vec<usize>),
    /// Merge all, dropping what is too old, and what does not fit in this many bytes.
    Evict(Option<u64>),
}

/// Whether a plain save must repack, because maintenance has not kept up.
pub(super) fn is_overdue(packs: &[PackStats], limits: Limits) -> bool {
    packs.len() > OVERDUE_PACKS || packs.iter().map(|pack| pack.bytes).sum::<u64>() > limits.bytes
}

pub(super) fn plan(packs: &[PackStats], limits: Limits) -> Plan {
    let total = |field: fn(&PackStats) -> u64| packs.iter().map(field).fold(0, u64::saturating_add);
    let (bytes, garbage) = (total(|pack| pack.bytes), total(|pack| pack.removed_bytes));
    // Both limits have slack, or every save from then on would rewrite everything.
    if bytes > limits.bytes || total(|pack| pack.rows) > MAX_ROWS.into() {
        return Plan::Evict(Some(limits.bytes / 4 * 3));
    }
    let too_old = packs
        .iter()
        .any(|pack| pack.age > limits.days.saturating_add(limits.days / 8));
    if too_old || garbage > MIN_GARBAGE_BYTES.max(bytes / 2) {
        return Plan::Evict(None);
    }

    let mut by_size: Vec<usize> = (0..packs.len()).collect();
    by_size.sort_by_key(|index| packs[*index].bytes);
    // A pack is left alone only if it is larger than all the smaller ones together. A byte is then
    // rewritten about once for each doubling of its pack.
    let (mut merged, mut smaller) = (0, 0);
    if packs.len() > MAX_PACKS {
        merged = packs.len() - MAX_PACKS + 1;
        for (rank, index) in by_size.iter().enumerate() {
            if packs[*index].bytes <= smaller {
                merged = merged.max(rank + 1);
            }
            smaller += packs[*index].bytes;
        }
    }
    let damaged = by_size[merged..]
        .iter()
        .filter(|index| packs[**index].damaged);
    Plan::Merge(by_size[..merged].iter().chain(damaged).copied().collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMITS: Limits = Limits {
        bytes: 1 << 40,
        days: 80,
    };

    fn sized(bytes: u64) -> PackStats {
        PackStats {
            bytes,
            ..PackStats::default()
        }
    }

    #[test]
    fn ten_thousand_saves_leave_few_packs_and_rewrite_little() {
        let (mut packs, mut written) = (Vec::new(), 0);
        for _ in 0..10_000 {
            packs.push(sized(1));
            let Plan::Merge(mut indices) = plan(&packs, LIMITS) else {
                panic!("nothing is over the budget");
            };
            indices.sort_unstable();
            let merged: u64 = indices
                .iter()
                .rev()
                .map(|index| packs.remove(*index).bytes)
                .sum();
            if merged > 0 {
                packs.push(sized(merged));
            }
            written += 1 + merged;
            assert!(packs.len() <= MAX_PACKS);
        }
        assert!(written < 8 * 10_000, "{written}");
    }

    #[test]
    fn everything_is_rewritten_only_for_size_age_or_garbage() {
        let with = |pack| plan(&[sized(4 << 20), pack], LIMITS);
        assert_eq!(with(sized(1 << 40)), Plan::Evict(Some(3 << 38)));
        assert_eq!(
            with(PackStats {
                age: 91,
                ..sized(1)
            }),
            Plan::Evict(None)
        );
        assert_eq!(
            with(PackStats {
                removed_bytes: 3 << 20,
                ..sized(1)
            }),
            Plan::Evict(None)
        );
        assert_eq!(
            with(PackStats {
                age: 90,
                removed_bytes: 2 << 20,
                ..sized(1)
            }),
            Plan::Merge(vec![])
        );
        assert_eq!(
            with(PackStats {
                damaged: true,
                ..sized(1)
            }),
            Plan::Merge(vec![1])
        );
    }
}
