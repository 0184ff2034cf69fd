//! The standard library's locks, each with a [`Rank`] and with no poisoning: a panic in an engine's
//! callback leaves nothing half-updated that a save relies on.

#![allow(missing_docs, reason = "each item is as in `std::sync`")]

mod order;
mod rank;
#[cfg(all(test, debug_assertions))]
mod tests;

use std::ops::{Deref, DerefMut};
use std::sync::{self, LockResult, PoisonError, TryLockError};
use std::time::Duration;

pub use order::reentrant;
use order::{Held, Order};
pub use rank::Rank;

pub type MutexGuard<'a, T> = Locked<sync::MutexGuard<'a, T>>;
pub type RwLockReadGuard<'a, T> = Locked<sync::RwLockReadGuard<'a, T>>;
pub type RwLockWriteGuard<'a, T> = Locked<sync::RwLockWriteGuard<'a, T>>;

fn unpoisoned<G>(result: LockResult<G>) -> G {
    result.unwrap_or_else(PoisonError::into_inner)
}

#[must_use]
pub struct Locked<G>(Held, G);

impl<G: Deref> Deref for Locked<G> {
    type Target = G::Target;

    fn deref(&self) -> &G::Target {
        &self.1
    }
}

impl<G: DerefMut> DerefMut for Locked<G> {
    fn deref_mut(&mut self) -> &mut G::Target {
        &mut self.1
    }
}

#[derive(Debug)]
pub struct Mutex<T: ?Sized>(Order, sync::Mutex<T>);

impl<T> Mutex<T> {
    pub const fn new(rank: Rank, value: T) -> Self {
        Self(Order::new(rank), sync::Mutex::new(value))
    }

    pub fn into_inner(self) -> T {
        unpoisoned(self.1.into_inner())
    }
}

impl<T: ?Sized> Mutex<T> {
    #[track_caller]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        Locked(self.0.check(), unpoisoned(self.1.lock()))
    }

    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        let guard = self.try_lock_unranked()?;
        Some(Locked(self.0.hold(), guard))
    }

    fn try_lock_unranked(&self) -> Option<sync::MutexGuard<'_, T>> {
        match self.1.try_lock() {
            Ok(guard) => Some(guard),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }

    /// For a lock that is held for one quick system call, which takes less than a sleep and a wake.
    #[track_caller]
    pub(crate) fn lock_spinning(&self) -> MutexGuard<'_, T> {
        let held = self.0.check();
        for _ in 0..500 {
            match self.try_lock_unranked() {
                Some(guard) => return Locked(held, guard),
                None => std::hint::spin_loop(),
            }
        }
        Locked(held, unpoisoned(self.1.lock()))
    }

    /// Tries for about 100 ms. It is for `exit`, where the holder may be gone or be this thread.
    /// The rank is not noted, since a thread's first use of a library's thread-locals allocates.
    pub fn lock_briefly(&self) -> Option<sync::MutexGuard<'_, T>> {
        for _ in 0..100 {
            match self.try_lock_unranked() {
                Some(guard) => return Some(guard),
                None => std::thread::sleep(Duration::from_millis(1)),
            }
        }
        None
    }
}

#[derive(Debug)]
pub struct RwLock<T>(Order, sync::RwLock<T>);

impl<T> RwLock<T> {
    pub const fn new(rank: Rank, value: T) -> Self {
        Self(Order::new(rank), sync::RwLock::new(value))
    }

    pub fn into_inner(self) -> T {
        unpoisoned(self.1.into_inner())
    }

    #[track_caller]
    pub fn read(&self) -> RwLockReadGuard<'_, T> {
        Locked(self.0.check(), unpoisoned(self.1.read()))
    }

    #[track_caller]
    pub fn write(&self) -> RwLockWriteGuard<'_, T> {
        Locked(self.0.check(), unpoisoned(self.1.write()))
    }
}

/// A waiting thread keeps its mutex's rank, since it has the mutex again when it wakes.
#[derive(Debug, Default)]
pub struct Condvar(sync::Condvar);

impl Condvar {
    pub const fn new() -> Self {
        Self(sync::Condvar::new())
    }

    pub fn wait_while<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        condition: impl FnMut(&mut T) -> bool,
    ) -> MutexGuard<'a, T> {
        Locked(guard.0, unpoisoned(self.0.wait_while(guard.1, condition)))
    }

    /// Also returns whether the time ran out.
    pub fn wait_timeout_while<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: Duration,
        condition: impl FnMut(&mut T) -> bool,
    ) -> (MutexGuard<'a, T>, bool) {
        let (inner, result) = unpoisoned(self.0.wait_timeout_while(guard.1, timeout, condition));
        (Locked(guard.0, inner), result.timed_out())
    }

    pub fn notify_one(&self) {
        self.0.notify_one();
    }

    pub fn notify_all(&self) {
        self.0.notify_all();
    }
}
