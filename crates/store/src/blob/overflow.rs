//! Decides when a cache that has outgrown its budget starts again from empty.
//!
//! Vulkan cannot remove a pipeline from a cache, so whatever a full cache lacks is compiled at
//! every launch. Once those compiles add up to a quarter of the limit, starting again is cheaper.

use crate::fs::names::Role;
use crate::location::Location;
use crate::{fs, sys};

/// How many launches must overflow before a restart, and after a restart that did not fit either.
const MIN_LAUNCHES: u64 = 2;
const MIN_LAUNCHES_AFTER_FAILURE: u64 = 20;

/// The record of what has not fitted in the present file.
#[derive(Clone, Copy)]
pub(super) struct Overflow {
    /// The size limit that was reached. The record is ignored if the limit changes.
    limit: u64,
    /// The launches that must still overflow.
    launches_left: u64,
    /// The bytes that were compiled and could not be saved.
    lost: u64,
}

impl Overflow {
    pub(super) fn none(location: &Location) -> Self {
        Self {
            limit: location.limit(),
            launches_left: MIN_LAUNCHES,
            lost: 0,
        }
    }

    pub(super) fn read(location: &Location) -> Option<Self> {
        let path = location.path(Role::Overflow);
        let (file, _) = fs::optional(fs::open(&path))??;
        let bytes = fs::optional(fs::read_start(&file, &path, 24))?;
        let words: [[u8; 8]; 3] = bytes.as_chunks().0.try_into().ok()?;
        let [limit, launches_left, lost] = words.map(u64::from_le_bytes);
        (limit == location.limit()).then_some(Self {
            limit,
            launches_left,
            lost,
        })
    }

    pub(super) fn write(self, location: &Location) {
        let path = location.path(Role::Overflow);
        let words = [self.limit, self.launches_left, self.lost].map(u64::to_le_bytes);
        let write = |file| {
            fs::run("write", &path, || {
                sys::write_at_start(&file, words.as_flattened())
            })
        };
        fs::optional(fs::open_or_create(&path).and_then(write));
    }

    pub(super) fn should_restart(self) -> bool {
        self.launches_left == 0 && self.lost >= self.limit / 4
    }

    /// Counts one more launch, which could not save `bytes`.
    pub(super) fn after_losing(self, bytes: u64) -> Self {
        // One launch alone needs more than fits, so a restart would not help.
        if self.should_restart() || bytes > self.limit {
            return Self {
                launches_left: MIN_LAUNCHES_AFTER_FAILURE,
                lost: 0,
                ..self
            };
        }
        Self {
            launches_left: self.launches_left.saturating_sub(1),
            lost: self.lost.saturating_add(bytes),
            ..self
        }
    }
}
