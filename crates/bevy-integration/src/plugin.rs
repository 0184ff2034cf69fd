//! Takes `RenderPlugin`'s place in a plugin group.

use std::sync::Mutex;

use bevy_app::{App, Plugin, PluginGroup, PluginGroupBuilder};
use bevy_render::RenderPlugin;
use bevy_render::settings::RenderCreation;
use pipewarm_hook::{Hook, Settings};

use crate::{renderer, resources};

/// Adds pipewarm to a plugin group, such as `DefaultPlugins`.
pub trait PluginGroupExt: PluginGroup {
    /// As `set(render)`, with every pipeline of that renderer cached. `settings` is a reference to
    /// [`Options`](crate::Options), or [`Settings`].
    ///
    /// Like `set`, it replaces the group's `RenderPlugin`, which Bevy gives no way to read. So a game
    /// that has one of its own passes it here. If the group's is disabled or missing, there is no renderer.
    ///
    /// ```no_run
    /// use bevy::prelude::*;
    /// use bevy::render::RenderPlugin;
    /// use bevy::render::settings::{PowerPreference, WgpuSettings};
    /// use pipewarm_bevy::{Options, PluginGroupExt};
    ///
    /// let wgpu = WgpuSettings { power_preference: PowerPreference::LowPower, ..default() };
    /// let render = RenderPlugin { render_creation: wgpu.into(), ..default() };
    /// App::new().add_plugins(
    ///     DefaultPlugins
    ///         .set(ImagePlugin::default_nearest())
    ///         .set_with_pipewarm(render, &Options::for_app("Studio", "Game")),
    /// );
    /// ```
    fn set_with_pipewarm(
        self,
        render: RenderPlugin,
        settings: impl Into<Settings>,
    ) -> PipewarmPlugins {
        let mut group = self.build();
        if group.enabled::<RenderPlugin>() {
            let cached = CachedRenderPlugin(Mutex::new(Some((render, settings.into()))));
            group = group.disable::<RenderPlugin>();
            group = group.add_after::<RenderPlugin>(cached);
        }
        PipewarmPlugins(Mutex::new(Some(group)))
    }
}

impl<Group: PluginGroup> PluginGroupExt for Group {}

/// A plugin group with pipewarm in it, for `App::add_plugins`.
///
/// It is not itself a group, so nothing can be chained after it: a later `set(RenderPlugin { .. })`
/// would have no effect.
#[must_use]
pub struct PipewarmPlugins(Mutex<Option<PluginGroupBuilder>>);

impl Plugin for PipewarmPlugins {
    fn build(&self, app: &mut App) {
        resources::add(app);
        if let Some(group) = take(&self.0) {
            app.add_plugins(group);
        }
    }
}

/// Adds the game's `RenderPlugin` at its usual turn, by which the log and the primary window exist.
struct CachedRenderPlugin(Mutex<Option<(RenderPlugin, Settings)>>);

impl Plugin for CachedRenderPlugin {
    fn build(&self, app: &mut App) {
        if let Some((mut render, settings)) = take(&self.0) {
            match hook_renderer(app, &mut render, settings) {
                Ok(hook) => resources::attach(app.world_mut(), hook),
                Err(cause) => log::info!("pipelines are not cached: {cause}"),
            }
            app.add_plugins(render);
        }
    }
}

/// Gives `render` a hooked device, or leaves it as it was.
fn hook_renderer(
    app: &mut App,
    render: &mut RenderPlugin,
    settings: Settings,
) -> Result<Hook, String> {
    let RenderCreation::Automatic(wgpu) = &render.render_creation else {
        return Err("the game creates its own device, with RenderCreation::Manual".into());
    };
    let (creation, hook) =
        renderer::create(app.world_mut(), wgpu, settings).map_err(|cause| cause.to_string())?;
    render.render_creation = creation;
    Ok(hook)
}

/// `Plugin::build` has only `&self`, and what these plugins hand on cannot be cloned.
fn take<T>(slot: &Mutex<Option<T>>) -> Option<T> {
    slot.lock().ok()?.take()
}
