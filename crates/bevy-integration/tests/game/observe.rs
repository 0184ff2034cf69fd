//! Prints what the game saw, takes its pictures, and ends it.

use std::collections::HashSet;
use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use bevy::prelude::*;
use bevy::render::render_resource::PipelineCache;
use bevy::render::renderer::{RenderAdapterInfo, RenderDevice};
use bevy::render::view::screenshot::{Screenshot, ScreenshotCaptured, save_to_disk};
use bevy::render::{Render, RenderApp, RenderPlugin, RenderSystems};
use bevy::window::AppLifecycle;
use pipewarm_bevy::{Pipewarm, ReplayProgress};

use crate::loading_screen::{LEVEL, LoadingScreen};

/// The level is whole once Bevy has had no pipeline to create for this many frames.
const QUIET_FRAMES: u32 = 8;

#[derive(Resource, Clone)]
pub struct Observe {
    pub picture: Option<String>,
    pub bar_picture: Option<String>,
    pub suspends: bool,
}

/// The frames in a row in which no pipeline was waiting. Both worlds share it.
#[derive(Resource, Clone, Default)]
struct QuietFrames(Arc<AtomicU32>);

impl Plugin for Observe {
    fn build(&self, app: &mut App) {
        let quiet = QuietFrames::default();
        app.insert_resource(self.clone())
            .insert_resource(quiet.clone())
            .add_systems(PreStartup, || println!("started={}", now().as_nanos()))
            .add_systems(First, die_once_suspended)
            .add_systems(
                PostUpdate,
                (watch_loading, take_bar_picture, end_when_drawn).chain(),
            );
        app.sub_app_mut(RenderApp)
            .insert_resource(quiet)
            .add_systems(Render, count_quiet_frames.in_set(RenderSystems::Cleanup));
    }
}

pub fn print_device(app: &App) {
    let world = app.world();
    if let Some(device) = world.get_resource::<RenderDevice>() {
        println!("adapter={:?}", ***world.resource::<RenderAdapterInfo>());
        println!("features={:?}", device.features());
        println!("limits={:?}", device.limits());
    }
    for plugin in app.get_added_plugins::<RenderPlugin>() {
        let (is_synchronous, flags) = (plugin.synchronous_pipeline_compilation, plugin.debug_flags);
        println!("render_plugin={is_synchronous} {flags:?}");
    }
    if let Some(pipewarm) = world.get_resource::<Pipewarm>() {
        println!("hooked={}", pipewarm.hook().is_some());
        println!("finished={}", world.resource::<ReplayProgress>().finished);
    }
}

fn count_quiet_frames(cache: Res<PipelineCache>, quiet: Res<QuietFrames>) {
    if cache.waiting_pipelines().next().is_some() {
        quiet.0.store(0, Relaxed);
    } else {
        quiet.0.fetch_add(1, Relaxed);
    }
}

fn watch_loading(
    progress: Option<Res<ReplayProgress>>,
    screen: Query<(), With<LoadingScreen>>,
    quiet: Res<QuietFrames>,
    mut has_loaded: Local<bool>,
) {
    if let Some(progress) = progress.filter(|_| !screen.is_empty()) {
        println!("fraction={}", progress.fraction());
    } else if !*has_loaded {
        *has_loaded = true;
        quiet.0.store(0, Relaxed);
        println!("loaded={}", now().as_nanos());
    }
}

/// Replay pauses until the loading screen's own pipelines are there to draw it.
fn take_bar_picture(
    mut commands: Commands,
    mut observe: ResMut<Observe>,
    pipewarm: If<Res<Pipewarm>>,
    progress: If<Res<ReplayProgress>>,
    quiet: Res<QuietFrames>,
) {
    if observe.bar_picture.is_none() || progress.finished || progress.fraction() < 0.3 {
        return;
    }
    let replay = pipewarm.hook().unwrap().replay();
    replay.pause();
    if quiet.0.load(Relaxed) >= QUIET_FRAMES {
        let mut screenshot = commands.spawn(Screenshot::primary_window());
        screenshot.observe(save_to_disk(observe.bar_picture.take().unwrap()));
        screenshot.observe(move |_: On<ScreenshotCaptured>| replay.resume());
    }
}

fn end_when_drawn(
    mut commands: Commands,
    observe: Res<Observe>,
    pipewarm: Option<Res<Pipewarm>>,
    screen: Query<(), With<LoadingScreen>>,
    quiet: Res<QuietFrames>,
    mut has_ended: Local<bool>,
) {
    if *has_ended || !screen.is_empty() || quiet.0.load(Relaxed) < QUIET_FRAMES {
        return;
    }
    *has_ended = true;
    println!("pipeline_cpu={}", pipeline_cpu_time().as_nanos());
    if let Some(pipewarm) = pipewarm {
        println!("replayed_of_cave={}", pipewarm.progress_of(&["cave"]).done);
        println!("replayed_of_level={}", pipewarm.progress_of(&[LEVEL]).done);
        if let Some(hook) = pipewarm.hook() {
            println!("creation_time={}", hook.counts().time.as_nanos());
        }
    }
    if let Some(path) = &observe.picture {
        let mut screenshot = commands.spawn(Screenshot::primary_window());
        screenshot.observe(save_to_disk(path.clone()));
        screenshot.observe(count_colours_and_exit);
    } else if observe.suspends {
        commands.write_message(AppLifecycle::Suspended);
    } else {
        commands.write_message(AppExit::Success);
    }
}

fn count_colours_and_exit(screenshot: On<ScreenshotCaptured>, mut commands: Commands) {
    let pixels = screenshot.image.data.as_deref().unwrap().chunks(4);
    println!("colours={}", pixels.collect::<HashSet<_>>().len());
    commands.write_message(AppExit::Success);
}

/// The frame in which the app was suspended is over, and no exit handler may save after it.
fn die_once_suspended(mut lifecycle: MessageReader<AppLifecycle>) {
    if lifecycle.read().any(|it| *it == AppLifecycle::Suspended) {
        // SAFETY: it only ends the process.
        unsafe { libc::_exit(0) }
    }
}

/// The CPU time of the threads on which Bevy translates shaders and creates pipelines, and does nothing else here.
fn pipeline_cpu_time() -> Duration {
    let threads = fs::read_dir("/proc/self/task").unwrap();
    let nanoseconds = threads.filter_map(|thread| {
        let read = |file| fs::read_to_string(thread.as_ref().ok()?.path().join(file)).ok();
        read("comm").filter(|name| name.starts_with("Async Compute"))?;
        read("schedstat")?.split(' ').next()?.parse::<u64>().ok()
    });
    Duration::from_nanos(nanoseconds.sum())
}

/// The time on `CLOCK_MONOTONIC`, which the layer beneath logs too.
fn now() -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is writable.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
