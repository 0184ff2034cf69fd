//! The record of this launch, by which `pipewarm warm` can stand in for it.

use pipewarm_recipe::AppInfo;
use pipewarm_replay::internal::{Gpu, Launch, NamedBy};

use crate::settings::{self, Settings};

pub(crate) fn describe(settings: &Settings, gpu: Gpu, app_info: &AppInfo) -> Launch {
    Launch {
        gpu: Some(gpu),
        app_info: Some(app_info.clone()),
        executable: settings::executable_name(),
        shipped: settings.shipped.iter().cloned().collect(),
        named_by: match settings.is_layer {
            true => NamedBy::Environment,
            false => NamedBy::Program,
        },
        ..Launch::new(&settings.options)
    }
}

/// A failure is only logged, since saving the shards reports a folder that cannot be written.
pub(crate) fn save(launch: Launch, settings: &Settings) {
    if let Err(error) = launch.save(&settings.options) {
        log::info!("this launch was not recorded: {error}");
    }
}
