//! The `RenderPlugin`s that a game might have.

use bevy::prelude::*;
use bevy::render::renderer::initialize_renderer;
use bevy::render::settings::*;
use bevy::render::{RenderDebugFlags, RenderPlugin};
use bevy::tasks::block_on;

pub fn named(name: &str) -> RenderPlugin {
    let mut plugin = RenderPlugin::default();
    let mut wgpu = WgpuSettings::default();
    match name {
        "default" => {}
        "constrained" => {
            wgpu.disabled_features = Some(WgpuFeatures::SHADER_F64);
            wgpu.constrained_limits = Some(WgpuLimits {
                max_texture_dimension_2d: 4096,
                ..default()
            });
        }
        "explicit" => {
            wgpu.priority = WgpuSettingsPriority::WebGPU;
            wgpu.features =
                WgpuFeatures::POLYGON_MODE_LINE | WgpuFeatures::MAPPABLE_PRIMARY_BUFFERS;
            wgpu.limits.max_bind_groups = 6;
        }
        "impossible" => {
            wgpu.priority = WgpuSettingsPriority::WebGPU;
            wgpu.limits.max_bind_groups = 1000;
        }
        "no-flags" => wgpu.instance_flags = InstanceFlags::empty(),
        "named" => wgpu.adapter_name = Some("LLVMpipe".into()),
        "fallback" => wgpu.force_fallback_adapter = true,
        "no-backends" => wgpu.backends = None,
        "other-fields" => {
            plugin.synchronous_pipeline_compilation = true;
            plugin.debug_flags = RenderDebugFlags::ALLOW_COPIES_FROM_INDIRECT_PARAMETERS;
        }
        "manual" => {
            let resources = block_on(initialize_renderer(Backends::VULKAN, None, &wgpu));
            plugin.render_creation = resources.into();
            return plugin;
        }
        _ => panic!("no RenderPlugin is named {name}"),
    }
    plugin.render_creation = wgpu.into();
    plugin
}
