//! When a cache that is full is better begun again.
//!
//! Vulkan cannot remove a pipeline, so a full cache stops learning, and whatever it lacks is
//! compiled at every launch. Once that has cost a fair part of what starting afresh would, it does.

use crate::disk::names::Role;
use crate::disk::{self, sys};
use crate::place::Place;

/// The launches that must overflow first, and after a fresh start that did not fit either.
const PATIENCE: u64 = 2;
const PATIENCE_AFTER_FAILURE: u64 = 20;

/// What has not fitted in the present file.
#[derive(Clone, Copy)]
pub(super) struct Overflow {
    /// The limit that was met. Under another, none of this holds.
    limit: u64,
    /// The launches that must still overflow.
    patience: u64,
    /// The bytes that were compiled and could not be saved.
    lost: u64,
}

impl Overflow {
    pub(super) fn none(place: &Place) -> Self {
        Self {
            limit: place.limit(),
            patience: PATIENCE,
            lost: 0,
        }
    }

    pub(super) fn read(place: &Place) -> Option<Self> {
        let path = place.path(Role::Full);
        let (file, _) = disk::optional(disk::open(&path))??;
        let bytes = disk::optional(disk::read_start(&file, &path, 24))?;
        let words: [[u8; 8]; 3] = bytes.as_chunks().0.try_into().ok()?;
        let [limit, patience, lost] = words.map(u64::from_le_bytes);
        (limit == place.limit()).then_some(Self {
            limit,
            patience,
            lost,
        })
    }

    pub(super) fn write(self, place: &Place) {
        let path = place.path(Role::Full);
        let words = [self.limit, self.patience, self.lost].map(u64::to_le_bytes);
        let write = |file| {
            disk::run("write", &path, || {
                sys::write_at_start(&file, words.as_flattened())
            })
        };
        disk::optional(disk::open_or_create(&path).and_then(write));
    }

    pub(super) fn calls_for_a_fresh_start(self) -> bool {
        self.patience == 0 && self.lost >= self.limit / 4
    }

    /// After one more launch, which could not save `bytes`.
    pub(super) fn after_losing(self, bytes: u64) -> Self {
        // What one launch needs is more than fits, so a fresh start is of no use.
        if self.calls_for_a_fresh_start() || bytes > self.limit {
            return Self {
                patience: PATIENCE_AFTER_FAILURE,
                lost: 0,
                ..self
            };
        }
        Self {
            patience: self.patience.saturating_sub(1),
            lost: self.lost.saturating_add(bytes),
            ..self
        }
    }
}
