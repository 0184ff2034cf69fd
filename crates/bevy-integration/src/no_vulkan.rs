//! The `renderer` module of a system on which Bevy has no Vulkan back end.

use bevy_ecs::world::World;
use bevy_render::settings::{RenderCreation, WgpuSettings};
use pipewarm_hook::{Hook, Settings};

pub(crate) fn create(
    _: &mut World,
    _: &WgpuSettings,
    _: Settings,
) -> Result<(RenderCreation, Hook), &'static str> {
    Err("Bevy does not use Vulkan on this system")
}
