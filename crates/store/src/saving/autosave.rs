//! The background save.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::turns::{Save, Turns};
use crate::Error;
use crate::disk::sys::process::without_signals;

/// A cache that keeps growing is saved anyway after this many periods.
const MOST_PERIODS: u32 = 6;
/// After a failure, as on a full disk, this many periods pass before the next try.
const PERIODS_AFTER_FAILURE: u32 = 12;

/// However large the cache, a kill loses no more than this much of play.
const LONGEST_REST: Duration = Duration::from_secs(10 * 60);

/// Dropping it stops the thread, and waits for a write that has begun.
pub(super) struct Autosave {
    stopping: Arc<AtomicBool>,
    running: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Autosave {
    pub(super) fn start(turns: Arc<Turns<dyn Save>>, quiet: Duration) -> Option<Self> {
        let stopping = Arc::new(AtomicBool::new(false));
        let (wake, woken) = mpsc::channel();
        let abandon = Arc::clone(&stopping);
        let run = move || {
            let mut debounce = Debounce::default();
            let (mut period, mut idle_periods) = (quiet, 0..MOST_PERIODS);
            while woken.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
                let wait = turns.wait().or_until(&abandon);
                let saved = turns.take(wait, |saver| {
                    let due = debounce.is_due(saver.poll()?);
                    due.then(|| saver.write(wait).map(|_| saver.rest()))
                        .transpose()
                });
                period = quiet;
                // A game that has run this long has got through its start, also if it never closes.
                let is_through = idle_periods.next().is_none() || matches!(saved, Ok(Some(_)));
                if is_through {
                    turns.guard.got_to_a_save();
                }
                match saved {
                    Ok(rest) => period = rest.unwrap_or_default().min(LONGEST_REST).max(quiet),
                    Err(Error::SavingOff(_)) if is_through => return,
                    Err(Error::Busy | Error::SavingOff(_)) => {}
                    Err(_) if abandon.load(Ordering::Relaxed) => return,
                    Err(error) => {
                        log::warn!("autosave failed: {error}");
                        period = quiet.saturating_mul(PERIODS_AFTER_FAILURE);
                    }
                }
            }
        };
        let builder = thread::Builder::new().name("pipewarm-save".into());
        let thread = without_signals(|| builder.spawn(run))
            .inspect_err(|error| log::warn!("autosave cannot start: {error}"))
            .ok()?;
        Some(Self {
            stopping,
            running: Some((wake, thread)),
        })
    }
}

impl Drop for Autosave {
    fn drop(&mut self) {
        self.stopping.store(true, Ordering::Relaxed);
        if let Some((wake, thread)) = self.running.take() {
            drop(wake);
            let _ = thread.join();
        }
    }
}

/// Decides, from one poll each period, when to save.
#[derive(Default)]
struct Debounce {
    last: Option<u64>,
    periods: u32,
}

impl Debounce {
    fn is_due(&mut self, poll: Option<u64>) -> bool {
        let due = poll.is_some() && (poll == self.last || self.periods + 1 >= MOST_PERIODS);
        *self = match poll {
            Some(_) if !due => Self {
                last: poll,
                periods: self.periods + 1,
            },
            _ => Self::default(),
        };
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn saves_at(polls: impl IntoIterator<Item = Option<u64>>) -> Vec<usize> {
        let mut debounce = Debounce::default();
        let due = polls.into_iter().map(|poll| debounce.is_due(poll));
        due.enumerate()
            .filter_map(|(period, due)| due.then_some(period))
            .collect()
    }

    #[test]
    fn a_burst_is_saved_once_it_has_ended() {
        assert_eq!(saves_at([None, Some(1), Some(2), Some(2), None, None]), [3]);
    }

    #[test]
    fn steady_growth_is_saved_every_sixth_period() {
        assert_eq!(saves_at((0..13).map(Some)), [5, 11]);
    }
}
