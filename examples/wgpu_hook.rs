//! A wgpu program that passes no cache, cached through the hook. Run it twice: the
//! second run's pipeline comes from a shard.
//!
//! wgpu takes an `ash::Entry` only with a ready-made instance, so `hooked_instance` makes one. A
//! program that cannot be given a `wgpu::Instance` gets the same from `pipewarm run`.

use anyhow::Result;
use ash::vk;
use pipewarm_hook::{Hook, Options};
use wgpu::hal::{api::Vulkan, vulkan};

const SHADER: &str = "
    @group(0) @binding(0) var<storage, read_write> values: array<f32>;

    @compute @workgroup_size(64)
    fn main(@builtin(global_invocation_id) id: vec3<u32>) {
        values[id.x] = log2(values[id.x]);
    }
";

fn main() -> Result<()> {
    let (instance, pipewarm) = hooked_instance(&Options::for_app("pipewarm", "wgpu_hook"))?;
    let device = open_device(&instance)?;
    // After a driver update, this is a loading screen's wait while the last runs' pipelines compile.
    pipewarm.replay().wait();
    create_pipeline(&device);
    let counts = pipewarm.counts();
    println!(
        "{} of {} pipelines came from a shard",
        counts.from_shards, counts.pipelines
    );
    Ok(())
}

/// Call this in place of `wgpu::Instance::new`. It is all that pipewarm needs.
pub fn hooked_instance(options: &Options) -> Result<(wgpu::Instance, Hook)> {
    let flags = wgpu::InstanceFlags::empty();
    // SAFETY: the entry is the loader's, and the instance is made from it with the version and the
    // extensions that wgpu is told of. wgpu then owns it.
    unsafe {
        let (entry, pipewarm) = pipewarm_hook::hook(ash::Entry::load()?, options)?;
        let version = (entry.try_enumerate_instance_version()?)
            .map_or(vk::API_VERSION_1_0, |newest| {
                newest.min(vk::API_VERSION_1_3)
            });
        let extensions = vulkan::Instance::desired_extensions(&entry, version, flags)?;
        let names: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
        let application = vk::ApplicationInfo::default().engine_name(c"wgpu-hal");
        let application = application.engine_version(2).api_version(version);
        let mut info = vk::InstanceCreateInfo::default().application_info(&application);
        if extensions.contains(&ash::khr::portability_enumeration::NAME) {
            info.flags = vk::InstanceCreateFlags::ENUMERATE_PORTABILITY_KHR;
        }
        let raw = entry.create_instance(&info.enabled_extension_names(&names), None)?;
        // On Android, pass the SDK's version.
        let (android_sdk, has_nv_optimus) = (0, false);
        let hal = vulkan::Instance::from_raw(
            entry,
            raw,
            version,
            android_sdk,
            None,
            extensions,
            flags,
            Default::default(),
            has_nv_optimus,
            Default::default(),
            None,
            None,
        )?;
        Ok((wgpu::Instance::from_hal::<Vulkan>(hal), pipewarm))
    }
}

/// Opens a device as any wgpu program does.
pub fn open_device(instance: &wgpu::Instance) -> Result<wgpu::Device> {
    let adapter = pollster::block_on(instance.request_adapter(&Default::default()))?;
    Ok(pollster::block_on(adapter.request_device(&Default::default()))?.0)
}

/// Creates one pipeline, which stands for the program's materials.
pub fn create_pipeline(device: &wgpu::Device) -> wgpu::ComputePipeline {
    let module = device.create_shader_module(wgpu::ShaderModuleDescriptor {
        label: None,
        source: wgpu::ShaderSource::Wgsl(SHADER.into()),
    });
    device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: Some("logarithm"),
        layout: None,
        module: &module,
        entry_point: None,
        compilation_options: Default::default(),
        cache: None,
    })
}
