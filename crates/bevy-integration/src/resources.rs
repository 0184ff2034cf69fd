//! What systems see, and the two systems that pipewarm runs itself.

use std::ops::Deref;

use bevy_app::{App, First, Last};
use bevy_ecs::prelude::*;
use bevy_window::AppLifecycle;
use pipewarm_hook::{Hook, Pace, Replay};

/// Sets labels and steers replay. Where pipelines are not cached, its methods do nothing.
#[derive(Resource, Clone, Debug)]
pub struct Pipewarm {
    hook: Option<Hook>,
}

impl Pipewarm {
    /// Records every pipeline that is created from now on with these labels, in place of the earlier
    /// ones. Bevy creates a pipeline some frames after the first thing that needs it is spawned.
    pub fn set_labels(&self, labels: &[&str]) {
        if let Some(hook) = &self.hook {
            hook.set_labels(labels);
        }
    }

    /// Sets how much of the machine replay takes.
    pub fn set_pace(&self, pace: Pace) {
        self.steer(|replay| replay.set_pace(pace));
    }

    /// Replays first the pipelines that have all of `labels`, in place of an earlier choice.
    pub fn prioritize(&self, labels: &[&str]) {
        self.steer(|replay| replay.prioritize(labels));
    }

    /// Leaves out of replay every pipeline that has labels, and none of these. No labels means no restriction.
    pub fn restrict(&self, labels: &[&str]) {
        self.steer(|replay| replay.restrict(labels));
    }

    /// How far replay has come with the pipelines that have all of `labels`.
    pub fn progress_of(&self, labels: &[&str]) -> ReplayProgress {
        ReplayProgress(match &self.hook {
            Some(hook) => hook.replay().progress_of(labels),
            None => {
                let mut nothing = pipewarm_hook::ReplayProgress::default();
                nothing.finished = true;
                nothing
            }
        })
    }

    /// The hook, for its counts, its report and the rest. `None` if Bevy's device does not go through it.
    pub fn hook(&self) -> Option<&Hook> {
        self.hook.as_ref()
    }

    fn steer(&self, change: impl FnOnce(Replay)) {
        if let Some(hook) = &self.hook {
            change(hook.replay());
        }
    }
}

/// How far replay has come. As a resource it covers every pipeline, and is updated in `First`.
/// Where pipelines are not cached, it has finished from the start.
#[derive(Resource, Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReplayProgress(pipewarm_hook::ReplayProgress);

impl ReplayProgress {
    /// The length of a progress bar, from 0 to 1.
    pub fn fraction(&self) -> f32 {
        if self.finished {
            return 1.0;
        }
        match self.total {
            0 => 0.0,
            total => self.done.min(total) as f32 / total as f32,
        }
    }
}

impl Deref for ReplayProgress {
    type Target = pipewarm_hook::ReplayProgress;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

/// Adds the resources as they are with no hook, and their systems.
pub(crate) fn add(app: &mut App) {
    insert(app.world_mut(), Pipewarm { hook: None });
    app.add_message::<AppLifecycle>()
        .add_systems(First, update_progress)
        .add_systems(Last, flush_on_suspend);
}

/// Makes the resources speak for `hook`.
pub(crate) fn attach(world: &mut World, hook: Hook) {
    insert(world, Pipewarm { hook: Some(hook) });
}

fn insert(world: &mut World, pipewarm: Pipewarm) {
    world.insert_resource(pipewarm.progress_of(&[]));
    world.insert_resource(pipewarm);
}

fn update_progress(pipewarm: Res<Pipewarm>, mut progress: ResMut<ReplayProgress>) {
    progress.set_if_neq(pipewarm.progress_of(&[]));
}

/// A phone may end a suspended app with no further notice, and before the next autosave.
fn flush_on_suspend(pipewarm: Res<Pipewarm>, mut lifecycle: MessageReader<AppLifecycle>) {
    if lifecycle.read().any(|it| *it == AppLifecycle::Suspended)
        && let Some(Err(error)) = pipewarm.hook().map(Hook::flush)
    {
        log::warn!("cannot save pipelines before the app is suspended: {error}");
    }
}
