//! The program's handle on replay.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::{fmt, io};

use crate::context::Context;
use crate::recipes::{Keeper, Library, Maker, ReplayProgress};
use crate::registry;

/// Watches and steers the compiling of recorded pipelines, on every live device of one hook.
///
/// Replay starts in `vkCreateDevice`, and needs none of this. What a launch does not get to, the next does.
///
/// ```no_run
/// # fn draw_loading_screen(_: pipewarm_hook::ReplayProgress) {}
/// # fn run(pipewarm: pipewarm_hook::Hook) {
/// let replay = pipewarm.replay();
/// while !replay.progress().finished {
///     draw_loading_screen(replay.progress());
/// }
/// # }
/// ```
#[derive(Clone)]
pub struct Replay {
    pub(crate) context: Arc<Context>,
}

impl Replay {
    /// How far it has come. With no device, it has finished.
    pub fn progress(&self) -> ReplayProgress {
        let mut all = ReplayProgress {
            finished: true,
            ..ReplayProgress::default()
        };
        for one in self.keepers().map(|keeper| keeper.queue.progress()) {
            all.total += one.total;
            all.done += one.done;
            all.skipped += one.skipped;
            all.failed += one.failed;
            all.finished &= one.finished;
        }
        all
    }

    /// Blocks until it has finished. During a pause, it blocks only until nothing is compiling.
    pub fn wait(&self) -> ReplayProgress {
        self.keepers().for_each(|keeper| keeper.queue.wait());
        self.progress()
    }

    /// Starts no more pipelines until [`resume`](Self::resume), and returns at once. It holds for
    /// later devices too.
    pub fn pause(&self) {
        self.set_paused(true);
    }

    /// Ends a pause.
    pub fn resume(&self) {
        self.set_paused(false);
    }

    /// Starts no more pipelines on the devices that exist, and returns at once.
    pub fn cancel(&self) {
        self.keepers().for_each(|keeper| keeper.queue.cancel());
    }

    fn set_paused(&self, paused: bool) {
        self.context.replay_paused.store(paused, SeqCst);
        self.keepers().for_each(|keeper| keeper.queue.pause(paused));
    }

    fn keepers(&self) -> impl Iterator<Item = Arc<Keeper>> {
        let devices = registry::devices().into_iter();
        let ours = devices.filter(|device| Arc::ptr_eq(&device.instance.context, &self.context));
        ours.filter_map(|device| device.keeper().cloned())
    }

    /// Replays on the first device, one pipeline at a time. For `pipewarm warm`.
    ///
    /// # Safety
    ///
    /// That device has no allocation callbacks, and outlives the maker.
    #[doc(hidden)]
    pub unsafe fn maker(&self, library: Arc<Library>) -> io::Result<Maker> {
        let keeper = self
            .keepers()
            .next()
            .ok_or_else(|| io::Error::other("the cache is turned off"))?;
        // SAFETY: the caller's promise.
        unsafe { keeper.maker(library) }
    }
}

impl fmt::Debug for Replay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Replay").field(&self.progress()).finish()
    }
}
