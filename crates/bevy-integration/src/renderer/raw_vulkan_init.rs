//! Detects Bevy's `raw_vulkan_init` feature, which DLSS turns on.
//!
//! `cfg` cannot see another crate's features. This one gives `RenderCreation::manual` a sixth
//! argument, so the type checker can, and a game that has it still compiles.

use bevy_render::renderer::{
    RenderAdapter as Adapter, RenderAdapterInfo as Info, RenderDevice as Device,
    RenderInstance as Instance, RenderQueue as Queue,
};
use bevy_render::settings::RenderCreation;

pub(super) type Manual = Box<dyn Fn(Device, Queue, Info, Adapter, Instance) -> RenderCreation>;

/// `RenderCreation::manual`, or `None` if the feature is on.
pub(super) fn manual_if_off() -> Option<Manual> {
    RenderCreation::manual.if_five_arguments()
}

/// `Extra` is the tuple of the function's arguments after the fifth.
trait Constructor<Extra> {
    fn if_five_arguments(self) -> Option<Manual>;
}

impl<F> Constructor<()> for F
where
    F: Fn(Device, Queue, Info, Adapter, Instance) -> RenderCreation + 'static,
{
    fn if_five_arguments(self) -> Option<Manual> {
        Some(Box::new(self))
    }
}

impl<F, Sixth> Constructor<(Sixth,)> for F
where
    F: Fn(Device, Queue, Info, Adapter, Instance, Sixth) -> RenderCreation,
{
    fn if_five_arguments(self) -> Option<Manual> {
        None
    }
}
