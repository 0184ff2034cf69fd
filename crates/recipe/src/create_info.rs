//! The create infos that have recipes, and what is remembered of an object for those that name it.

use std::ptr;
use std::sync::Arc;

use ash::vk;

use crate::id::{Id, Kind};
use crate::schema::Struct;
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
}

/// A recipe's first byte is [`FIRST_TAG`] plus its place here. A module's recipe is its SPIR-V, with no tag.
pub(crate) static ROOTS: [(&Struct, Kind); 9] = [
    (
        &table::SAMPLER_YCBCR_CONVERSION_CREATE_INFO,
        Kind::Conversion,
    ),
    (&table::SAMPLER_CREATE_INFO, Kind::Sampler),
    (&table::DESCRIPTOR_SET_LAYOUT_CREATE_INFO, Kind::SetLayout),
    (&table::PIPELINE_LAYOUT_CREATE_INFO, Kind::PipelineLayout),
    (&table::RENDER_PASS_CREATE_INFO, Kind::RenderPass),
    (&table::RENDER_PASS_CREATE_INFO2, Kind::RenderPass),
    (&table::GRAPHICS_PIPELINE_CREATE_INFO, Kind::Pipeline),
    (&table::COMPUTE_PIPELINE_CREATE_INFO, Kind::Pipeline),
    (&table::RAY_TRACING_PIPELINE_CREATE_INFO_KHR, Kind::Pipeline),
];

pub(crate) const FIRST_TAG: u8 = 0x10;

impl<'a> CreateInfo<'a> {
    /// The type of handle that it makes.
    pub fn kind(self) -> Kind {
        self.root().map_or(Kind::Module, |(root, _)| ROOTS[root].1)
    }

    /// Its place in [`ROOTS`], and its address.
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
            Self::Module(_) => return None,
        })
    }

    /// # Safety
    ///
    /// `at` points to the structure at that place in [`ROOTS`], or with `None` to a module's, for `'a`.
    pub(crate) unsafe fn at(root: Option<usize>, at: *const u8) -> Self {
        // SAFETY: The caller's promise.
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
                Some(_) => Self::RayTracing(&*at.cast()),
                None => Self::Module(&*at.cast()),
            }
        }
    }
}

/// What to keep for a handle, from its creation to its destruction, to encode what names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Known {
    /// The name of its recipe.
    pub id: Id,
    pub(crate) facts: Facts,
}

impl Known {
    /// For the module whose SPIR-V has this hash.
    pub fn module(id: Id) -> Self {
        Self {
            id,
            facts: Facts::None,
        }
    }
}

/// Gives what is known of a handle, or why it was not recorded.
pub type Find<'a> = &'a dyn Fn(Kind, u64) -> Result<Known, crate::error::Unrecordable>;

/// What decides whether a pipeline that names this object has pointers that are ignored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Facts {
    None,
    Subpasses(Arc<[Attachments]>),
    Pipeline { discards: bool, has_mesh: bool },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Attachments {
    pub colour: bool,
    pub depth: bool,
}
