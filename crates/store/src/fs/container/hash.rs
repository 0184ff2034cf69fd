//! BLAKE3 of a large payload, on short-lived threads of our own rather than the engine's pool.

use std::num::NonZero;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use blake3::hazmat::{self, ChainingValue, HasherExt, Mode};

use crate::sys::thread::Builder;

/// The unit of work. A power of two, so that each piece is a whole subtree of the hash.
const PIECE: usize = 1 << 20;
/// Each thread gets at least this much. With 1 MiB each, a second one costs as much as it saves.
pub(crate) const BYTES_PER_THREAD: usize = 3 * PIECE / 2;
/// Beyond this many, memory bandwidth is the limit.
const MAX_THREADS: usize = 8;

/// The same as `blake3::hash`. `fetch` is given each range just before it is read, on the thread
/// that reads it; if it says no, the range is not read and the hash is wrong.
pub(crate) fn parallel(bytes: &[u8], fetch: impl Fn(usize, usize) -> bool + Sync) -> [u8; 32] {
    if bytes.len() < 2 * BYTES_PER_THREAD {
        return if fetch(0, bytes.len()) {
            blake3::hash(bytes).into()
        } else {
            [0; 32]
        };
    }
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    let threads = cores.min(MAX_THREADS).min(bytes.len() / BYTES_PER_THREAD);

    let pieces: Vec<_> = bytes
        .chunks(PIECE)
        .map(|piece| (piece, OnceLock::new()))
        .collect();
    let next = AtomicUsize::new(0);
    let work = || {
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some((piece, value)) = pieces.get(index) else {
                return;
            };
            if fetch(index * PIECE, piece.len()) {
                let mut hasher = blake3::Hasher::new();
                hasher
                    .set_input_offset((index * PIECE) as u64)
                    .update(piece);
                value.get_or_init(|| hasher.finalize_non_root());
            }
        }
    };
    thread::scope(|scope| {
        for _ in 1..threads {
            // A thread that cannot start leaves its share to the others.
            let _ = Builder::new("pipewarm-hash").spawn_scoped(scope, work);
        }
        work();
    });

    let values: Vec<_> = pieces
        .iter()
        .map(|(_, value)| value.get().copied().unwrap_or_default())
        .collect();
    let (left, right) = halves(&values);
    hazmat::merge_subtrees_root(&left, &right, Mode::Hash).into()
}

/// The two children of the node above `values`. The left holds the largest power of two that fits.
fn halves(values: &[ChainingValue]) -> (ChainingValue, ChainingValue) {
    let subtree = |values: &[ChainingValue]| match values {
        [single] => *single,
        _ => {
            let (left, right) = halves(values);
            hazmat::merge_subtrees_non_root(&left, &right, Mode::Hash)
        }
    };
    let (left, right) = values.split_at(values.len().next_power_of_two() / 2);
    (subtree(left), subtree(right))
}

/// The first 64 bits of the hash, which are enough to tell an app's imports and models apart.
pub(crate) fn short(bytes: &[u8]) -> u64 {
    let mut start = [0; 8];
    blake3::Hasher::new()
        .update(bytes)
        .finalize_xof()
        .fill(&mut start);
    u64::from_le_bytes(start)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_split_gives_the_plain_hash() {
        let mut bytes = vec![0; 9 * PIECE + 1];
        blake3::Hasher::new().finalize_xof().fill(&mut bytes);
        for len in (0..=9).flat_map(|n| [n * PIECE, n * PIECE + 1, (n * PIECE).saturating_sub(1)]) {
            let bytes = &bytes[..len];
            assert_eq!(
                parallel(bytes, |_, _| true),
                *blake3::hash(bytes).as_bytes(),
                "{len}"
            );
        }
    }
}
