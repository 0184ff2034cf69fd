//! Any number of distinct compute pipelines for wgpu. Pipeline k is the same in every run.
//!
//! This file needs only `wgpu`, with its `wgsl` feature, and `pollster`.

const SHADER: &str = "
    override SEED: u32;
    @group(0) @binding(0) var<storage, read_write> particles: array<vec4<f32>>;

    fn noise(at: vec3<f32>) -> f32 {
        let cell = vec3<u32>(abs(at)) * vec3(1597334673u, 3812015801u, 2798796415u);
        return f32((cell.x ^ cell.y ^ cell.z ^ SEED) * 747796405u) / 4294967296.0;
    }

    fn swirl(at: vec3<f32>) -> vec3<f32> {
        let push = vec3(noise(at), noise(at.yzx + 17.0), noise(at.zxy + 43.0));
        return at + cross(normalize(push + 0.1), sin(at));
    }

    @compute @workgroup_size(64)
    fn main(@builtin(global_invocation_id) id: vec3<u32>) {
        let at = swirl(swirl(swirl(swirl(particles[id.x].xyz))));
        particles[id.x] = vec4(at, f32(SEED));
    }
";

/// The first Vulkan adapter, with none of the debugging aids that a debug build turns on.
pub fn adapter() -> wgpu::Adapter {
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor {
        backends: wgpu::Backends::VULKAN,
        flags: wgpu::InstanceFlags::empty(),
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    });
    pollster::block_on(instance.request_adapter(&Default::default())).expect("no Vulkan adapter")
}

/// A device with these features, and no others.
pub fn device(adapter: &wgpu::Adapter, required_features: wgpu::Features) -> wgpu::Device {
    let request = adapter.request_device(&wgpu::DeviceDescriptor {
        required_features,
        ..Default::default()
    });
    pollster::block_on(request).expect("no device").0
}

/// The shader that the pipelines share.
pub struct Workload {
    device: wgpu::Device,
    module: wgpu::ShaderModule,
}

impl Workload {
    /// Parses the shader; the driver compiles nothing yet.
    pub fn new(device: &wgpu::Device) -> Self {
        let module = device.create_shader_module(wgpu::ShaderModuleDescriptor {
            label: None,
            source: wgpu::ShaderSource::Wgsl(SHADER.into()),
        });
        Self {
            device: device.clone(),
            module,
        }
    }

    /// Creates pipeline `k`.
    pub fn create(&self, k: u32, cache: Option<&wgpu::PipelineCache>) -> wgpu::ComputePipeline {
        self.describe(k, |descriptor| {
            self.device
                .create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                    cache,
                    ..descriptor.clone()
                })
        })
    }

    /// Lends `f` the descriptor of pipeline `k`, with no cache.
    pub fn describe<R>(
        &self,
        k: u32,
        f: impl FnOnce(&wgpu::ComputePipelineDescriptor<'_>) -> R,
    ) -> R {
        f(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &self.module,
            entry_point: None,
            compilation_options: wgpu::PipelineCompilationOptions {
                constants: &[("SEED", f64::from(k))],
                ..Default::default()
            },
            cache: None,
        })
    }
}
