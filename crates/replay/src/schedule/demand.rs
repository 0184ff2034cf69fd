//! Whether the program asks for pipelines faster than replay can compile them.

use std::time::Duration;

/// Stands for a compile until one has been timed.
const FIRST_GUESS: Duration = Duration::from_millis(5);

/// Moving averages of a compile, and of the program's time between two creations.
pub(crate) struct Demand {
    compile: Duration,
    /// `None` until the program's second creation.
    gap: Option<Duration>,
}

impl Default for Demand {
    fn default() -> Self {
        Self {
            compile: FIRST_GUESS,
            gap: None,
        }
    }
}

impl Demand {
    pub(crate) fn compiled_in(&mut self, time: Duration) {
        self.compile = (self.compile * 3 + time) / 4;
    }

    /// The program begins a creation, `gap` after its last one ended.
    pub(crate) fn requested_after(&mut self, gap: Duration) {
        // The cap lets a burst that follows a long pause show at once.
        let gap = gap.min(self.compile * 2);
        self.gap = Some((self.gap.unwrap_or(gap) + gap) / 2);
    }

    /// `idle` is the time since the program's last creation ended, and zero during one.
    pub(crate) fn is_burst(&self, idle: Duration, workers: usize) -> bool {
        self.gap
            .is_some_and(|gap| gap.max(idle).saturating_mul(workers as u32) < self.compile)
    }
}
