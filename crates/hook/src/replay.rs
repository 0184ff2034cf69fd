//! The program's handle on replay.

use std::fmt;
use std::sync::Arc;

use pipewarm_ash::Error;
use pipewarm_replay::internal::{Controls, Label, RecipeDb, Replayer};
use pipewarm_replay::{Pace, ReplayProgress};
use pipewarm_store::internal::{pack, shipped_shards};

use crate::context::Context;
use crate::registry;

/// Watches and steers the compiling of recorded pipelines, on every live device of one hook.
///
/// Replay starts in `vkCreateDevice`, and needs none of this. What a launch does not get to, the next does.
/// The pace, a pause and the choice of labels hold for later devices too.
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

/// An empty string is no label, as in the layer's variables and `merge-recipes --label`.
pub(crate) fn named<'a>(labels: &[&'a str]) -> impl Iterator<Item = &'a str> {
    labels.iter().copied().filter(|name| !name.is_empty())
}

fn hashed(labels: &[&str]) -> Vec<Label> {
    named(labels).map(Label::new).collect()
}

impl Replay {
    /// How far it has come. With no device, it has finished.
    pub fn progress(&self) -> ReplayProgress {
        self.progress_of(&[])
    }

    /// How far it has come with the pipelines that have all of `labels`. If no recipe has them,
    /// there are none, and it has finished.
    pub fn progress_of(&self, labels: &[&str]) -> ReplayProgress {
        let (labels, mut all) = (hashed(labels), ReplayProgress::default());
        all.finished = true;
        for one in self.replayers().map(|replayer| replayer.progress(&labels)) {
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
        self.wait_for(&[])
    }

    /// As [`wait`](Self::wait), for the pipelines that have all of `labels`. It
    /// [puts them first](Self::prioritize).
    pub fn wait_for(&self, labels: &[&str]) -> ReplayProgress {
        if named(labels).next().is_some() {
            self.prioritize(labels);
        }
        self.replayers()
            .for_each(|replayer| replayer.wait(&hashed(labels)));
        self.progress_of(labels)
    }

    /// Compiles first the pipelines that have all of `labels`, in place of an earlier choice. Only
    /// the few that the program is about to ask for come sooner.
    pub fn prioritize(&self, labels: &[&str]) {
        self.control(|controls| controls.selection.first = hashed(labels));
    }

    /// Leaves out every pipeline that has labels, and none of these, such as those of other quality
    /// presets. Progress does not count them. No labels means no restriction.
    pub fn restrict(&self, labels: &[&str]) {
        self.control(|controls| controls.selection.only = hashed(labels));
    }

    /// Sets how much of the machine replay takes, from the next pipeline on.
    pub fn set_pace(&self, pace: Pace) {
        self.control(|controls| controls.pace = pace);
    }

    /// Starts no more pipelines until [`resume`](Self::resume), and returns at once.
    pub fn pause(&self) {
        self.control(|controls| controls.paused = true);
    }

    /// Ends a pause.
    pub fn resume(&self) {
        self.control(|controls| controls.paused = false);
    }

    /// Starts no more pipelines on the devices that exist, and returns at once.
    pub fn cancel(&self) {
        self.replayers().for_each(|replayer| replayer.cancel());
    }

    /// Checks the files of [`Settings::shipped_recipes`](crate::Settings::shipped_recipes) and
    /// [`Settings::shipped_shards`](crate::Settings::shipped_shards). It reads none of their entries
    /// and needs no device, so shards for another GPU are no error.
    ///
    /// # Errors
    ///
    /// For the first file that is missing, cannot be read, is damaged, or holds something else. The
    /// game runs without what that lacks, and [`progress`](Self::progress) does not count it.
    pub fn check_shipped(&self) -> Result<(), Error> {
        let settings = &self.context.settings;
        if let Some(path) = &settings.shipped {
            let file = RecipeDb::open_file(path)?;
            // Listing reads every page of the index, and so finds those that are damaged.
            file.list();
            RecipeDb::check_index(&file, path)?;
        }
        let mut shards = shipped_shards(&settings.options).iter();
        shards.try_for_each(|path| pack::check_shipped(path))
    }

    fn control(&self, change: impl FnOnce(&mut Controls)) {
        self.context.state(|state| change(&mut state.controls));
        for replayer in self.replayers() {
            replayer.set_controls(|| self.context.state(|state| state.controls.clone()));
        }
    }

    fn replayers(&self) -> impl Iterator<Item = Arc<Replayer>> {
        let devices = registry::devices().into_iter();
        let ours = devices.filter(|device| Arc::ptr_eq(&device.instance.context, &self.context));
        ours.filter_map(|device| device.replayer().cloned())
    }
}

impl fmt::Debug for Replay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Replay").field(&self.progress()).finish()
    }
}
