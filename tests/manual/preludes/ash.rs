// The names that a Rust snippet may use without declaring them, unless it mentions `wgpu::`.

use ash::vk;
use pipewarm_ash::*;

struct Renderer {
    device: ash::Device,
    cache: PipelineCache,
}

struct Material;

impl Material {
    fn key(&self) -> Vec<u8> {
        Vec::new()
    }
}

fn snippet(
    instance_create_info: vk::InstanceCreateInfo<'_>,
    instance: ash::Instance,
    gpu: vk::PhysicalDevice,
    device_create_info: vk::DeviceCreateInfo<'_>,
    device: ash::Device,
    commands: vk::CommandBuffer,
    info: vk::GraphicsPipelineCreateInfo<'_>,
    infos: Vec<vk::GraphicsPipelineCreateInfo<'_>>,
    options: Options,
    device_options: DeviceOptions,
    mut cache: PipelineCache,
    pipewarm: pipewarm_hook::Hook,
    list: WarmUpList,
    store: Store,
    keys: [u64; 4],
    material: Material,
    cache_type: CacheType,
    toolchain_version: ToolchainVersion,
    compiler_output: Vec<u8>,
    create_device: fn() -> ash::Device,
    create_pipeline_from: fn(&[u8]) -> Result<(), vk::Result>,
    create_pipeline_with: fn(&[u8], vk::PipelineCache) -> Result<(), vk::Result>,
    load_assets: fn(),
    draw_bar: fn(pipewarm_hook::ReplayProgress),
    draw_loading_screen: fn(Progress),
) -> Result<(), Box<dyn std::error::Error>> {
    SNIPPET;
    Ok(())
}
