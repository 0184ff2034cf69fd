//! Creates what `RenderPlugin` would, on a hooked instance.
//!
//! wgpu creates its instance and finds the adapter among all back ends, as it does for Bevy. Only then
//! is that instance hooked, so its layers, its debug messages and the choice of a GPU are wgpu's own.

mod choice;
mod hooked;
mod not_cached;
mod raw_vulkan_init;

use std::sync::Arc;

use bevy_ecs::world::World;
use bevy_render::renderer::{
    RenderAdapter, RenderAdapterInfo, RenderDevice, RenderInstance, RenderQueue, WgpuWrapper,
};
use bevy_render::settings::{RenderCreation, WgpuSettings};
use bevy_tasks::block_on;
use pipewarm_hook::{Hook, Settings};
use wgpu::Backends;

use not_cached::NotCached;

pub(crate) fn create(
    world: &mut World,
    wgpu: &WgpuSettings,
    settings: Settings,
) -> Result<(RenderCreation, Hook), NotCached> {
    let manual = raw_vulkan_init::manual_if_off().ok_or(NotCached::RawVulkanInit)?;
    let backends = wgpu.backends.filter(|it| it.contains(Backends::VULKAN));
    let backends = backends.ok_or(NotCached::VulkanLeftOut)?;

    let instance = choice::instance(backends, wgpu);
    let surface = choice::surface(&instance, world)?;
    let adapter = choice::adapter(&instance, backends, surface.as_ref(), wgpu)?;
    drop(surface);
    let (instance, adapter, hook) = hooked::reopen(&adapter, wgpu, settings)?;
    let (device, queue) = block_on(adapter.request_device(&choice::device(&adapter, wgpu)))?;

    // Bevy logs these only of an adapter that it chose itself, and its bug reports quote them.
    let info = adapter.get_info();
    log::info!("{info:?}");
    if info.device_type == wgpu::DeviceType::Cpu {
        log::warn!("the adapter renders in software, which is likely to be very slow");
    }
    let creation = manual(
        RenderDevice::from(device),
        RenderQueue(Arc::new(WgpuWrapper::new(queue))),
        RenderAdapterInfo(WgpuWrapper::new(info)),
        RenderAdapter(Arc::new(WgpuWrapper::new(adapter))),
        RenderInstance(Arc::new(WgpuWrapper::new(instance))),
    );
    Ok((creation, hook))
}
