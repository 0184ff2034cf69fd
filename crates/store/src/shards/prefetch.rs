//! A thread that reads and verifies the shards which the last launch used next.
//!
//! It calls no driver, so it needs no guard and may still be running at `exit`. The program never
//! waits for its reads: a shard that is not ready is read as if there were no prefetch.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::{mem, process};

use pipewarm_core::internal::pack::Key;

use super::route;
use crate::pack::{EarlyLookup, Packs};
use crate::sync::{Condvar, Mutex, Rank};
use crate::sys::thread;

/// How far ahead of the program the thread reads, in shards and in bytes. A larger shard is left out.
const MAX_AHEAD: usize = 128;
const MAX_BYTES_AHEAD: usize = 1 << 20;
/// Beyond this, the shards that have waited longest are dropped.
const MAX_BYTES: usize = 2 * MAX_BYTES_AHEAD;

pub(super) struct Prefetch {
    shared: Arc<Shared>,
    thread: Mutex<Option<JoinHandle<()>>>,
    /// A forked child does not have the thread.
    process: u32,
}

struct Shared {
    window: Mutex<Window>,
    has_moved: Condvar,
}

/// Each position of the route is read at most once, which bounds what a wrong route can cost.
enum Slot {
    Unread,
    Ready(Box<EarlyLookup>),
    Done,
}

#[derive(Default)]
struct Window {
    positions: HashMap<Key, usize>,
    slots: Vec<Slot>,
    /// The position after the program's latest.
    cursor: usize,
    /// The positions that have been ready, oldest first, and the bytes of those that still are.
    filled: VecDeque<usize>,
    bytes: usize,
    /// The thread sleeps until the cursor gets here, or jumps to what is unread. Waking it for each
    /// shard would cost the program more than the read.
    asleep_until: Option<usize>,
    is_stopped: bool,
}

impl Window {
    /// The position to read next, or else where the cursor will need more.
    fn next(&self) -> Result<usize, usize> {
        let (mut end, mut bytes) = (self.cursor, 0);
        while end < self.cursor + MAX_AHEAD && bytes < MAX_BYTES_AHEAD {
            match self.slots.get(end) {
                Some(Slot::Unread) => return Ok(end),
                Some(Slot::Ready(early)) => bytes += early.bytes,
                Some(Slot::Done) => {}
                None => return Err(usize::MAX),
            }
            end += 1;
        }
        Err(self.cursor.midpoint(end) + 1)
    }

    fn fill(&mut self, position: usize, early: Option<Box<EarlyLookup>>) {
        let was_unread = matches!(self.slots[position], Slot::Unread);
        self.slots[position] = Slot::Done;
        if let Some(early) = early.filter(|_| was_unread) {
            self.bytes += early.bytes;
            self.slots[position] = Slot::Ready(early);
            self.filled.push_back(position);
        }
        while self.bytes > MAX_BYTES
            && let Some(oldest) = self.filled.pop_front()
        {
            self.remove(oldest);
        }
    }

    fn remove(&mut self, position: usize) -> Option<Box<EarlyLookup>> {
        let Slot::Ready(early) = mem::replace(&mut self.slots[position], Slot::Done) else {
            return None;
        };
        self.bytes -= early.bytes;
        Some(early)
    }
}

impl Shared {
    fn run(&self, packs: &Packs) {
        let route = route::stored(packs);
        let positions = route.iter().copied().zip(0..).collect();
        let slots = route.iter().map(|_| Slot::Unread).collect();
        let mut window = self.window.lock();
        (window.positions, window.slots) = (positions, slots);
        while !window.is_stopped {
            match window.next() {
                Ok(position) => {
                    drop(window);
                    let early = packs
                        .find_early(&route[position], MAX_BYTES_AHEAD)
                        .map(Box::new);
                    window = self.window.lock();
                    window.fill(position, early);
                }
                Err(cursor) => {
                    window.asleep_until = Some(cursor);
                    window = self
                        .has_moved
                        .wait_while(window, |it| it.asleep_until.is_some());
                }
            }
        }
        *window = Window::default();
    }
}

impl Prefetch {
    /// `None` if the packs have no route, or no thread can be started.
    pub(super) fn start(packs: &Arc<Packs>) -> Option<Self> {
        if !route::is_stored(packs) {
            return None;
        }
        let shared = Arc::new(Shared {
            window: Mutex::new(Rank::ShardRoute, Window::default()),
            has_moved: Condvar::new(),
        });
        let (own, packs) = (Arc::clone(&shared), Arc::clone(packs));
        let thread = thread::spawn("pipewarm-read", move || own.run(&packs)).ok()?;
        Some(Self {
            shared,
            thread: Mutex::new(Rank::ShardRoute, Some(thread)),
            process: process::id(),
        })
    }

    /// Tells the thread where the program is, and gives the shard if that is ready.
    pub(super) fn take(&self, key: &Key) -> Option<EarlyLookup> {
        let mut window = self.shared.window.lock();
        let position = *window.positions.get(key)?;
        let was_unread = matches!(window.slots[position], Slot::Unread);
        let early = window.remove(position);
        window.cursor = position + 1;
        let must_wake = window
            .asleep_until
            .take_if(|until| was_unread || position + 1 >= *until)
            .is_some();
        drop(window);
        if must_wake {
            self.shared.has_moved.notify_one();
        }
        early.map(|early| *early)
    }

    #[cfg(test)]
    pub(super) fn bytes_once_asleep(&self) -> usize {
        while self.shared.window.lock().asleep_until.is_none() {
            std::thread::yield_now();
        }
        self.shared.window.lock().bytes
    }

    /// Waits for the thread to end, and frees what it has read.
    pub(super) fn stop(&self) {
        let Some(thread) = self.thread.lock().take() else {
            return;
        };
        if self.process != process::id() {
            return mem::forget(thread);
        }
        let mut window = self.shared.window.lock();
        (window.is_stopped, window.asleep_until) = (true, None);
        drop(window);
        self.shared.has_moved.notify_one();
        let _ = thread.join();
    }
}

impl Drop for Prefetch {
    fn drop(&mut self) {
        self.stop();
    }
}
