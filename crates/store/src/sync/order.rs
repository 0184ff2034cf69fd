//! Checks the order of [`Rank`] in debug builds. In release builds all of this compiles to nothing.

use std::cell::Cell;

use super::Rank;

thread_local! {
    /// One bit for each rank that this thread holds. With no destructor, it works during `exit`.
    static HELD: Cell<u128> = const { Cell::new(0) };
}

/// The rank of a lock, which only debug builds store.
#[derive(Clone, Copy, Debug)]
pub(super) struct Order([Rank; CHECKED]);

/// The bits that dropping this takes out of [`HELD`].
pub(super) struct Held([u128; CHECKED]);

/// The length of those arrays.
const CHECKED: usize = cfg!(debug_assertions) as usize;

impl Order {
    pub(super) const fn new(rank: Rank) -> Self {
        Self([rank; CHECKED])
    }

    /// Call it before blocking, so that a wrong order panics where it might have deadlocked.
    #[track_caller]
    #[inline]
    pub(super) fn check(self) -> Held {
        for rank in self.0 {
            let later = HELD.get() >> (rank as u32 + u32::from(rank.nests()));
            assert!(
                later == 0 || std::thread::panicking(),
                "lock order: {rank:?} (rank {}) is taken while rank {} is held",
                rank as u32,
                HELD.get().ilog2()
            );
        }
        self.hold()
    }

    /// For a lock that was taken without blocking, which no order forbids.
    #[inline]
    pub(super) fn hold(self) -> Held {
        let bits = self.0.map(|rank| 1 << rank as u32);
        Held(bits.map(|bit| bit & !HELD.replace(HELD.get() | bit)))
    }
}

impl Drop for Held {
    #[inline]
    fn drop(&mut self) {
        for bit in self.0 {
            HELD.set(HELD.get() & !bit);
        }
    }
}

/// Runs `work` as if this thread held no lock. It is for code that can run in the middle of any of
/// ours: an engine's callback, what such a callback may call, and the handlers of `exit` and `fork`.
pub fn reentrant<T>(work: impl FnOnce() -> T) -> T {
    struct Restore([u128; CHECKED]);
    impl Drop for Restore {
        fn drop(&mut self) {
            for outer in self.0 {
                HELD.set(HELD.get() | outer);
            }
        }
    }
    let _restore = Restore(std::array::from_fn(|_| HELD.take()));
    work()
}
