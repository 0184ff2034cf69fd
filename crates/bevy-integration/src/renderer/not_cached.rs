//! The reasons for which Bevy is left to create its own renderer.

#[derive(Debug, thiserror::Error)]
pub(crate) enum NotCached {
    #[error("Bevy's raw_vulkan_init feature is on, and only Bevy can run its callbacks")]
    RawVulkanInit,
    #[error("the game's WgpuSettings, or WGPU_BACKEND, leave Vulkan out")]
    VulkanLeftOut,
    #[error("the primary window has no surface: {0}")]
    Surface(#[from] wgpu::CreateSurfaceError),
    #[error("there is no adapter: {0}")]
    NoAdapter(#[from] wgpu::RequestAdapterError),
    #[error("the adapter's back end is {0}, not Vulkan")]
    OtherBackend(wgpu::Backend),
    #[error(transparent)]
    Hook(#[from] pipewarm_hook::Error),
    #[error("wgpu refused the hooked instance: {0}")]
    Instance(#[from] wgpu::hal::InstanceError),
    #[error("wgpu refused the adapter on the hooked instance")]
    Adapter,
    #[error("the device cannot be created: {0}")]
    Device(#[from] wgpu::RequestDeviceError),
}
