//! A second `wgpu::Instance` around an adapter's `VkInstance`, whose calls go through the hook.

use std::mem;

use ash::vk;
use bevy_render::settings::WgpuSettings;
use pipewarm_hook::{Hook, Settings};
use wgpu::hal::{api::Vulkan, vulkan};
use wgpu::wgc::global::Global;
use wgpu::{Adapter, Instance};

use super::not_cached::NotCached;

/// wgpu does not tell the version. An old one only makes it wait for a swapchain image with no timeout.
const ANDROID_SDK_VERSION: u32 = 0;
/// This matters only while adapters are enumerated, which the first instance has done.
const HAS_NV_OPTIMUS: bool = false;

/// The same GPU as `adapter`, on a hooked instance.
pub(super) fn reopen(
    adapter: &Adapter,
    wgpu: &WgpuSettings,
    settings: Settings,
) -> Result<(Instance, Adapter, Hook), NotCached> {
    // SAFETY: nothing is destroyed through it.
    let plain = unsafe { adapter.as_hal::<Vulkan>() };
    let plain = plain.ok_or_else(|| NotCached::OtherBackend(adapter.get_info().backend))?;
    let shared = plain.shared_instance();
    let (handle, version) = (
        shared.raw_instance().handle(),
        shared.instance_api_version(),
    );

    // SAFETY: wgpu loaded this entry from the Vulkan loader.
    let (entry, hook) = unsafe { pipewarm_hook::hook(shared.entry().clone(), settings) }?;
    // SAFETY: wgpu created `handle` through that entry with no allocation callbacks, and an adapter
    // keeps its instance alive.
    let release = unsafe {
        let (application, owner) = (application_info(version), adapter.clone());
        pipewarm_hook::internal::adopt_instance(&hook, shared.entry(), handle, &application, owner)
    };
    // SAFETY: the hooked entry now serves `handle`, which lives until `release` is called. The version,
    // the extensions and the flags are those with which wgpu created it.
    let hal = unsafe {
        let raw = ash::Instance::load(entry.static_fn(), handle);
        vulkan::Instance::from_raw(
            entry,
            raw,
            version,
            ANDROID_SDK_VERSION,
            None,
            shared.extensions().to_vec(),
            wgpu.instance_flags,
            wgpu.instance_memory_budget_thresholds,
            HAS_NV_OPTIMUS,
            Some(release),
        )
    }?;
    let exposed = hal.expose_adapter(plain.raw_physical_device());
    let exposed = exposed.ok_or(NotCached::Adapter)?;

    // SAFETY: `hal` is a usable instance, and `exposed` is one of its adapters.
    unsafe {
        // `Instance::from_hal` would give wgpu-core its default flags, and not the game's.
        let mut core = mem::take(&mut Global::from_hal_instance::<Vulkan>("wgpu", hal).instance);
        core.flags = wgpu.instance_flags;
        let instance = Instance::from_core(core);
        let adapter = instance.create_adapter_from_hal(exposed);
        Ok((instance, adapter, hook))
    }
}

/// What wgpu told the driver, which recipes keep so that `pipewarm warm` tells it the same.
fn application_info(instance_version: u32) -> vk::ApplicationInfo<'static> {
    let api_version = if instance_version < vk::API_VERSION_1_1 {
        vk::API_VERSION_1_0
    } else {
        vk::API_VERSION_1_3
    };
    vk::ApplicationInfo::default()
        .application_name(c"wgpu")
        .application_version(1)
        .engine_name(c"wgpu-hal")
        .engine_version(2)
        .api_version(api_version)
}
