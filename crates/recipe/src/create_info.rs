//! The create infos that can be recorded, and what the encoder must remember of each object.

use std::ptr;
use std::sync::Arc;

use ash::vk;

use crate::id::{Id, Kind};
use crate::schema::Struct;
use crate::shader_objects::{SHADER_GROUP, ShaderGroup};
use crate::table::structures as table;

/// A create info of any kind that has a recipe.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum CreateInfo<'a> {
    Conversion(&'a vk::SamplerYcbcrConversionCreateInfo<'a>),
    Sampler(&'a vk::SamplerCreateInfo<'a>),
    SetLayout(&'a vk::DescriptorSetLayoutCreateInfo<'a>),
    PipelineLayout(&'a vk::PipelineLayoutCreateInfo<'a>),
    RenderPass(&'a vk::RenderPassCreateInfo<'a>),
    RenderPass2(&'a vk::RenderPassCreateInfo2<'a>),
    Module(&'a vk::ShaderModuleCreateInfo<'a>),
    Graphics(&'a vk::GraphicsPipelineCreateInfo<'a>),
    Compute(&'a vk::ComputePipelineCreateInfo<'a>),
    RayTracing(&'a vk::RayTracingPipelineCreateInfoKHR<'a>),
    ShaderObjects(&'a ShaderGroup<'a>),
}

/// The structures that a recipe can start with. Its first byte is [`FIRST_TAG`] plus the index in this array,
/// so the order is part of the format. A shader module's recipe is its SPIR-V, with no tag.
#[rustfmt::skip]
pub(crate) static ROOTS: [(&Struct, Kind); 10] = [
    (&table::SAMPLER_YCBCR_CONVERSION_CREATE_INFO, Kind::Conversion),
    (&table::SAMPLER_CREATE_INFO, Kind::Sampler),
    (&table::DESCRIPTOR_SET_LAYOUT_CREATE_INFO, Kind::SetLayout),
    (&table::PIPELINE_LAYOUT_CREATE_INFO, Kind::PipelineLayout),
    (&table::RENDER_PASS_CREATE_INFO, Kind::RenderPass),
    (&table::RENDER_PASS_CREATE_INFO2, Kind::RenderPass),
    (&table::GRAPHICS_PIPELINE_CREATE_INFO, Kind::Pipeline),
    (&table::COMPUTE_PIPELINE_CREATE_INFO, Kind::Pipeline),
    (&table::RAY_TRACING_PIPELINE_CREATE_INFO_KHR, Kind::Pipeline),
    (&SHADER_GROUP, Kind::Pipeline),
];

pub(crate) const FIRST_TAG: u8 = 0x10;

impl<'a> CreateInfo<'a> {
    /// The type of object that this create info creates.
    pub fn kind(self) -> Kind {
        self.root().map_or(Kind::Module, |(root, _)| ROOTS[root].1)
    }

    /// The index of this structure in [`ROOTS`] and its address, or `None` for a shader module.
    pub(crate) fn root(self) -> Option<(usize, *const u8)> {
        Some(match self {
            Self::Conversion(info) => (0, ptr::from_ref(info).cast()),
            Self::Sampler(info) => (1, ptr::from_ref(info).cast()),
            Self::SetLayout(info) => (2, ptr::from_ref(info).cast()),
            Self::PipelineLayout(info) => (3, ptr::from_ref(info).cast()),
            Self::RenderPass(info) => (4, ptr::from_ref(info).cast()),
            Self::RenderPass2(info) => (5, ptr::from_ref(info).cast()),
            Self::Graphics(info) => (6, ptr::from_ref(info).cast()),
            Self::Compute(info) => (7, ptr::from_ref(info).cast()),
            Self::RayTracing(info) => (8, ptr::from_ref(info).cast()),
            Self::ShaderObjects(group) => (9, ptr::from_ref(group).cast()),
            Self::Module(_) => return None,
        })
    }

    /// # Safety
    ///
    /// `at` points to a valid `ROOTS[root]`, or to a `VkShaderModuleCreateInfo` if `root` is `None`, for `'a`.
    pub(crate) unsafe fn at(root: Option<usize>, at: *const u8) -> Self {
        // SAFETY: the caller promises that `at` points to the structure that `root` selects.
        unsafe {
            match root {
                Some(0) => Self::Conversion(&*at.cast()),
                Some(1) => Self::Sampler(&*at.cast()),
                Some(2) => Self::SetLayout(&*at.cast()),
                Some(3) => Self::PipelineLayout(&*at.cast()),
                Some(4) => Self::RenderPass(&*at.cast()),
                Some(5) => Self::RenderPass2(&*at.cast()),
                Some(6) => Self::Graphics(&*at.cast()),
                Some(7) => Self::Compute(&*at.cast()),
                Some(8) => Self::RayTracing(&*at.cast()),
                Some(_) => Self::ShaderObjects(&*at.cast()),
                None => Self::Module(&*at.cast()),
            }
        }
    }
}

/// What a recorder keeps for each live handle, so that it can encode create infos that refer to it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ObjectInfo {
    /// The hash of the object's recipe.
    pub id: Id,
    pub(crate) state: ObjectState,
}

impl ObjectInfo {
    /// The info of the shader module whose SPIR-V has this hash.
    pub fn module(id: Id) -> Self {
        Self {
            id,
            state: ObjectState::None,
        }
    }
}

/// Looks up a handle's [`ObjectInfo`], or the reason why the object was not recorded.
pub type HandleLookup<'a> = &'a dyn Fn(Kind, u64) -> Result<ObjectInfo, crate::error::EncodeError>;

/// The state of a render pass or library that decides which pointers Vulkan ignores in a pipeline that uses it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ObjectState {
    None,
    Subpasses(Arc<[AttachmentUsage]>),
    Pipeline { discards: bool, has_mesh: bool },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct AttachmentUsage {
    pub color: bool,
    pub depth: bool,
}
