//! Numbered pipelines, built from the shaders in `shaders/`.

mod graphics;
mod objects;
mod variant;

use std::{fmt, slice};

use ash::vk;

use crate::Error;
pub use graphics::Target;
use graphics::stage;
use objects::Objects;
use variant::Variant;

/// The create info of one pipeline.
#[derive(Clone, Copy, Debug)]
pub enum PipelineInfo<'a> {
    /// A complete graphics pipeline.
    Graphics {
        /// Its create info.
        info: &'a vk::GraphicsPipelineCreateInfo<'a>,
        /// A key for each pipeline-library part: vertex input, pre-rasterization shaders, fragment shader and
        /// fragment output. Two pipelines have the same key for a part exactly when its state is the same.
        parts: [u64; 4],
    },
    /// A compute pipeline.
    Compute(&'a vk::ComputePipelineCreateInfo<'a>),
}

/// A pipeline for every `u32`: each distinct from all others, and the same in every run.
///
/// Three in four draw an animated mesh with a lit, textured material. As in a game, each has a material of its
/// own and shares its vertex shader with many others. The fourth is a compute pass. All work on plain Vulkan 1.0.
pub struct Workload {
    objects: Objects,
}

impl Workload {
    /// Creates the shader modules, layouts and render pass, which are destroyed on drop.
    ///
    /// # Errors
    ///
    /// The driver could not create one of them.
    ///
    /// # Safety
    ///
    /// `device` must be valid, and stay so until the workload is dropped.
    pub unsafe fn new(device: &ash::Device) -> Result<Self, Error> {
        // SAFETY: the caller promises that `device` outlives the workload, which owns the objects.
        let objects = unsafe { Objects::new(device) }?;
        Ok(Self { objects })
    }

    /// Calls `f` with the create info of pipeline `k`. This allocates nothing, and does not call the driver.
    pub fn describe<R>(&self, k: u32, f: impl FnOnce(PipelineInfo<'_>) -> R) -> R {
        match Variant::of(k) {
            Variant::Graphics { vertex, fragment } => {
                self.combination(vertex, fragment, Target::RenderPass, |info, parts| {
                    f(PipelineInfo::Graphics { info, parts })
                })
            }
            Variant::Compute(number) => {
                let constants = variant::compute(number);
                let specialization = constants.info();
                let stage = stage(
                    vk::ShaderStageFlags::COMPUTE,
                    self.objects.compute,
                    &specialization,
                );
                let info = vk::ComputePipelineCreateInfo::default()
                    .stage(stage)
                    .layout(self.objects.compute_layout);
                f(PipelineInfo::Compute(&info))
            }
        }
    }

    /// Calls `f` with the create info that joins one vertex shader variant with one fragment shader variant, and its
    /// part keys (see [`PipelineInfo::Graphics`]).
    ///
    /// Every number is a different variant, and all combinations cost about the same to compile.
    /// The graphics pipelines of [`describe`](Self::describe) are among them.
    pub fn combination<R>(
        &self,
        vertex: u32,
        fragment: u32,
        target: Target,
        f: impl FnOnce(&vk::GraphicsPipelineCreateInfo<'_>, [u64; 4]) -> R,
    ) -> R {
        graphics::describe(&self.objects, vertex, fragment, target, f)
    }

    /// Creates pipeline `k` with the plain Vulkan call. The caller destroys it.
    ///
    /// # Errors
    ///
    /// Whatever the driver returns.
    ///
    /// # Safety
    ///
    /// `cache` must be null or a live cache of the workload's device. If it is externally synchronized,
    /// no other thread may use it during the call.
    pub unsafe fn create(
        &self,
        k: u32,
        cache: vk::PipelineCache,
    ) -> Result<vk::Pipeline, vk::Result> {
        let device = &self.objects.device;
        // SAFETY: the create info's objects are alive, and the caller promises a valid, unshared `cache`.
        let created = self.describe(k, |info| unsafe {
            match info {
                PipelineInfo::Graphics { info, .. } => {
                    device.create_graphics_pipelines(cache, slice::from_ref(info), None)
                }
                PipelineInfo::Compute(info) => {
                    device.create_compute_pipelines(cache, slice::from_ref(info), None)
                }
            }
        });
        created
            .map(|pipelines| pipelines[0])
            .map_err(|(_, result)| result)
    }
}

/// The one set layout of the graphics pipelines, and that of the compute pipelines.
pub fn set_layouts(workload: &Workload) -> [vk::DescriptorSetLayout; 2] {
    [workload.objects.graphics_set, workload.objects.compute_set]
}

impl fmt::Debug for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Workload")
            .field("device", &self.objects.device.handle())
            .finish_non_exhaustive()
    }
}
