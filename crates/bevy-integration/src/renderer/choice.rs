//! Bevy's choice of an instance, an adapter, features and limits.
//!
//! Bevy makes it inside `initialize_renderer`, which also creates the device and cannot be given an
//! instance. So its rules are restated here, and `cargo xtask test-bevy` compares the results.

use std::env;

use bevy_ecs::prelude::*;
use bevy_render::settings::{WgpuSettings, WgpuSettingsPriority};
use bevy_tasks::block_on;
use bevy_window::{PrimaryWindow, RawHandleWrapperHolder};
use wgpu::{Adapter, Backends, DeviceType, Features, Instance, Surface};

pub(super) fn instance(backends: Backends, settings: &WgpuSettings) -> Instance {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.backends = backends;
    descriptor.flags = settings.instance_flags;
    descriptor.memory_budget_thresholds = settings.instance_memory_budget_thresholds;
    // Other back ends only offer adapters here, so they get just the options that decide which they have.
    descriptor.backend_options.gl.gles_minor_version = settings.gles3_minor_version;
    descriptor.backend_options.dx12.shader_compiler = settings.dx12_shader_compiler.clone();
    Instance::new(descriptor)
}

/// The primary window's surface, if the window exists yet. One of winit's does not, but a host that
/// embeds Bevy may have given its own.
pub(super) fn surface(
    instance: &Instance,
    world: &mut World,
) -> Result<Option<Surface<'static>>, wgpu::CreateSurfaceError> {
    let mut windows = world.query_filtered::<&RawHandleWrapperHolder, With<PrimaryWindow>>();
    let holder = windows.single(world).ok();
    let window = holder.and_then(|holder| holder.0.lock().ok()?.clone());
    // SAFETY: plugins are built on the main thread, where every system allows a window to be used.
    let handle = window.map(|window| unsafe { window.get_handle() });
    handle.map(|it| instance.create_surface(it)).transpose()
}

/// The first adapter with the name that was asked for, or else wgpu's favourite.
pub(super) fn adapter(
    instance: &Instance,
    backends: Backends,
    surface: Option<&Surface<'_>>,
    settings: &WgpuSettings,
) -> Result<Adapter, wgpu::RequestAdapterError> {
    let name = env::var("WGPU_ADAPTER_NAME").ok();
    if let Some(name) = name.as_ref().or(settings.adapter_name.as_ref()) {
        let name = name.to_lowercase();
        let named = block_on(instance.enumerate_adapters(backends))
            .into_iter()
            .filter(|adapter| surface.is_none_or(|it| adapter.is_surface_supported(it)))
            .find(|adapter| adapter.get_info().name.to_lowercase().contains(&name));
        if let Some(adapter) = named {
            return Ok(adapter);
        }
    }
    let force_fallback_adapter = match env::var("WGPU_FORCE_FALLBACK_ADAPTER") {
        Ok(value) => !matches!(&*value, "" | "0" | "false"),
        Err(_) => settings.force_fallback_adapter,
    };
    block_on(instance.request_adapter(&wgpu::RequestAdapterOptions {
        power_preference: settings.power_preference,
        compatible_surface: surface,
        force_fallback_adapter,
    }))
}

pub(super) fn device<'a>(
    adapter: &Adapter,
    settings: &'a WgpuSettings,
) -> wgpu::DeviceDescriptor<'a> {
    let (mut features, mut limits) = match settings.priority {
        WgpuSettingsPriority::Functionality => (adapter.features(), adapter.limits()),
        WgpuSettingsPriority::WebGPU | WgpuSettingsPriority::WebGL2 => {
            (Features::empty(), settings.limits.clone())
        }
    };
    if adapter.get_info().device_type == DeviceType::DiscreteGpu {
        // Such buffers would be read across the bus.
        features.remove(Features::MAPPABLE_PRIMARY_BUFFERS);
    }
    features.remove(settings.disabled_features.unwrap_or_default());
    if let Some(constraints) = &settings.constrained_limits {
        limits = limits.or_worse_values_from(constraints);
    }
    wgpu::DeviceDescriptor {
        label: settings.device_label.as_deref(),
        required_features: features | settings.features,
        required_limits: limits,
        // SAFETY: Bevy enables them for every game, so the game takes no risk that it did not already.
        experimental_features: unsafe { wgpu::ExperimentalFeatures::enabled() },
        memory_hints: settings.memory_hints.clone(),
        trace: wgpu::Trace::Off,
    }
}
