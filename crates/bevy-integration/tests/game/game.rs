//! The example's game, with or without pipewarm. It exits once its level is drawn, and prints what it
//! saw as lines of `name=value`, which `cargo xtask test-bevy` judges.
//!
//! | Argument | Effect |
//! | --- | --- |
//! | `--plain` | Bevy alone |
//! | `--render=NAME` | One of the `RenderPlugin`s in `render_plugins.rs` |
//! | `--app=NAME` | The app's name |
//! | `--describe` | Prints the device and exits, with no frame |
//! | `--early-window` | The primary window exists before the renderer |
//! | `--server` | The plugin group has no `RenderPlugin` |
//! | `--offscreen` | Draws to an image, with no window |
//! | `--no-loading-screen` | The level is spawned at once |
//! | `--only=LABEL` | Restricts replay |
//! | `--picture=FILE`, `--bar-picture=FILE` | Saves the level, or the loading screen once its bar has grown |
//! | `--suspend` | With no autosave, ends as a phone's app does: suspended, and then killed |

mod early_window;
#[expect(dead_code, reason = "this program has a `main` of its own")]
#[path = "../../examples/loading_screen.rs"]
mod loading_screen;
mod observe;
mod render_plugins;

use std::env;
use std::time::Duration;

use bevy::app::ScheduleRunnerPlugin;
use bevy::camera::RenderTarget;
use bevy::prelude::*;
use bevy::render::RenderPlugin;
use bevy::render::render_resource::TextureFormat;
use bevy::window::ExitCondition;
use bevy::winit::WinitPlugin;
use pipewarm_bevy::{Options, Pipewarm, PluginGroupExt, Settings};

fn main() -> AppExit {
    let window = Window {
        resolution: (640, 360).into(),
        ..default()
    };
    let mut plugins = DefaultPlugins.set(WindowPlugin {
        primary_window: (!has("--offscreen")).then_some(window),
        exit_condition: ExitCondition::DontExit,
        ..default()
    });
    if has("--describe") || has("--offscreen") {
        plugins = plugins.disable::<WinitPlugin>();
    }
    if has("--early-window") {
        plugins = plugins.add_before::<RenderPlugin>(early_window::plugin);
    }
    let render = render_plugins::named(&value("--render").unwrap_or("default".into()));

    let mut app = App::new();
    if has("--server") {
        plugins = MinimalPlugins.build();
    }
    if has("--plain") {
        app.add_plugins(plugins.try_set(render).unwrap_or_else(|(group, _)| group));
    } else {
        app.add_plugins(plugins.set_with_pipewarm(render, settings()));
    }
    if let Some(label) = value("--only") {
        app.world().resource::<Pipewarm>().restrict(&[&label]);
    }
    if has("--describe") {
        app.finish();
        observe::print_device(&app);
        return AppExit::Success;
    }

    if has("--plain") || has("--no-loading-screen") {
        let level = (loading_screen::spawn_camera, loading_screen::spawn_level);
        app.add_systems(Startup, level);
    } else {
        app.add_plugins(loading_screen::game);
    }
    if has("--offscreen") {
        app.add_plugins(ScheduleRunnerPlugin::default());
        app.add_systems(PostStartup, draw_offscreen);
    }
    app.add_plugins(observe::Observe {
        picture: value("--picture"),
        bar_picture: value("--bar-picture"),
        suspends: has("--suspend"),
    });
    app.run()
}

/// The image has the format of a window under Xvfb, so the pipelines are the same.
fn draw_offscreen(
    mut target: Single<&mut RenderTarget, With<Camera3d>>,
    mut images: ResMut<Assets<Image>>,
) {
    let image = Image::new_target_texture(640, 360, TextureFormat::Bgra8UnormSrgb, None);
    **target = RenderTarget::Image(images.add(image).into());
}

fn settings() -> Settings {
    let mut options = Options::for_app("pipewarm", value("--app").unwrap_or("game".into()));
    if has("--suspend") {
        options = options.autosave(Duration::from_secs(3600));
    }
    // With one thread at the background pace, a second one shows that the pace has changed.
    Settings::new(&options).replay_threads(1)
}

fn has(flag: &str) -> bool {
    env::args().any(|argument| argument == flag)
}

fn value(name: &str) -> Option<String> {
    env::args().find_map(|it| Some(it.strip_prefix(name)?.strip_prefix('=')?.to_owned()))
}
