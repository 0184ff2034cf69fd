//! The program's handle on replay.

use std::fmt;
use std::sync::Arc;

use pipewarm_ash::Error;
use pipewarm_replay::internal::{Controls, Label, RecipeDb, Replayer};
use pipewarm_replay::{Pace, ReplayProgress};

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

fn hashed(labels: &[&str]) -> Vec<Label> {
    labels.iter().map(|name| Label::new(name)).collect()
}

impl Replay {
    /// How far it has come. With no device, it has finished.
    pub fn progress(&self) -> ReplayProgress {
        self.progress_of(&[])
    }

    /// How far it has come with the pipelines that have all of `labels`.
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
        if !labels.is_empty() {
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

    /// Checks that the file of [`Settings::shipped_recipes`](crate::Settings::shipped_recipes), if
    /// one was named, can be replayed. It reads the file's index, and needs no device.
    ///
    /// # Errors
    ///
    /// The file is missing, cannot be read, is damaged, or holds something else. Replay goes on
    /// without what it lacks, and [`progress`](Self::progress) does not count that.
    pub fn check_shipped(&self) -> Result<(), Error> {
        let Some(path) = &self.context.settings.shipped else {
            return Ok(());
        };
        let file = RecipeDb::open_file(path)?;
        file.list();
        RecipeDb::check_index(&file, path)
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
