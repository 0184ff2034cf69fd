//! The thread that saves in the background.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

use super::mutex::{Save, SaveMutex};
use crate::Error;
use crate::sys::thread;

/// A cache that keeps growing is saved anyway after this many periods.
const MAX_PERIODS: u32 = 6;
/// After a failure, as on a full disk, this many periods pass before the next try.
const PERIODS_AFTER_FAILURE: u32 = 12;

/// The longest pause between autosaves, which bounds what a kill can lose of a large cache.
const MAX_COOLDOWN: Duration = Duration::from_secs(10 * 60);

/// The autosave thread. Dropping this stops it, and waits for a write that has begun.
pub(super) struct Autosave {
    stopping: Arc<AtomicBool>,
    running: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Autosave {
    pub(super) fn start(mutex: Arc<SaveMutex<dyn Save>>, quiet: Duration) -> Self {
        let stopping = Arc::new(AtomicBool::new(false));
        let (wake, woken) = mpsc::channel();
        let cancelled = Arc::clone(&stopping);
        let run = move || {
            let mut debounce = Debounce::default();
            let (mut period, mut idle_periods) = (quiet, 0..MAX_PERIODS);
            while woken.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
                let deadline = mutex.deadline().cancelled_by(&cancelled);
                let saved = mutex.with_lock(deadline, |saver| {
                    if !debounce.is_due(saver.poll()?) {
                        return Ok(None);
                    }
                    saver.write(deadline).map(|_| Some(saver.cooldown()))
                });
                period = quiet;
                // A game that has run this long has survived its start, even if it never closes.
                let has_survived = idle_periods.next().is_none() || matches!(saved, Ok(Some(_)));
                if has_survived {
                    mutex.guard.on_save();
                }
                match saved {
                    Ok(None) => {}
                    Ok(Some(cooldown)) => period = cooldown.min(MAX_COOLDOWN).max(quiet),
                    Err(Error::SavingOff(_)) if has_survived => return,
                    Err(Error::Busy | Error::SavingOff(_)) => {}
                    Err(_) if cancelled.load(Ordering::Relaxed) => return,
                    Err(error) => {
                        log::warn!("autosave failed: {error}");
                        period = quiet.saturating_mul(PERIODS_AFTER_FAILURE);
                    }
                }
            }
        };
        let running = match thread::spawn("pipewarm-save", run) {
            Ok(thread) => Some((wake, thread)),
            Err(error) => {
                log::warn!("autosave cannot start: {error}");
                None
            }
        };
        Self { stopping, running }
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
        let due = poll.is_some() && (poll == self.last || self.periods + 1 >= MAX_PERIODS);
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
