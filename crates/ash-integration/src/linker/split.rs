//! Cutting a complete create info into the create infos of its parts.
//!
//! Vulkan lets a pointer dangle wherever it ignores the state, so nothing is read here that a driver
//! would not read, and each part gets only the pointers that are its own.

use ash::vk::{self, PipelineCreateFlags2KHR as Flags2, StructureType as Type};
use pipewarm_core::subsets::{self, PreRasterization, Subsets};

use super::error::LinkError;
use super::subset_of::{self, SHADERS};
use crate::vk::chain::{self, ChainCopy};

/// The subsets, in the order of the engine's keys.
const PARTS: [Subsets; 4] = [
    Subsets::VERTEX_INPUT,
    Subsets::PRE_RASTERIZATION,
    Subsets::FRAGMENT_SHADER,
    Subsets::FRAGMENT_OUTPUT,
];

/// Creation flags, and whether the engine gave them in the chained structure, which needs a feature.
#[derive(Clone, Copy)]
pub(super) struct Flags {
    bits: Flags2,
    chained: bool,
}

impl Flags {
    pub(super) fn with(mut self, bits: Flags2) -> Self {
        self.bits |= bits;
        self
    }

    pub(super) fn without(mut self, bits: Flags2) -> Self {
        self.bits &= !bits;
        self
    }

    pub(super) fn bits(self) -> Flags2 {
        self.bits
    }

    /// Puts the flags where the engine had them.
    pub(super) fn apply<'a>(
        self,
        info: vk::GraphicsPipelineCreateInfo<'a>,
        storage: &'a mut vk::PipelineCreateFlags2CreateInfoKHR<'static>,
    ) -> vk::GraphicsPipelineCreateInfo<'a> {
        if self.chained {
            storage.flags = self.bits;
            info.push_next(storage)
        } else {
            // The low 32 bits mean the same in both.
            info.flags(vk::PipelineCreateFlags::from_raw(self.bits.as_raw() as u32))
        }
    }
}

/// A create info that can be made in parts.
pub(super) struct Split<'a> {
    pub(super) info: &'a vk::GraphicsPipelineCreateInfo<'a>,
    pub(super) flags: Flags,
    stages: &'a [vk::PipelineShaderStageCreateInfo<'a>],
    dynamic: &'a [vk::DynamicState],
    /// The wanted parts that this pipeline has.
    parts: Subsets,
    /// The pipeline uses dynamic rendering with no depth or stencil. A whole pipeline then ignores
    /// the depth state, but a fragment shader library does not see the formats, and reads it.
    pub(super) depthless: bool,
}

impl<'a> Split<'a> {
    /// Returns `None` if the pipeline has to be made whole.
    ///
    /// # Safety
    ///
    /// The chain, the stages and the dynamic state are valid for `'a`, and so is the rasterization
    /// state, unless it is null or no stage comes before rasterization.
    pub(super) unsafe fn new(
        info: &'a vk::GraphicsPipelineCreateInfo<'a>,
        wanted: Subsets,
    ) -> Result<Option<Self>, LinkError> {
        // SAFETY: the caller promises a chain that is valid for `'a`.
        let (flags2, structure, libraries, rendering) = unsafe {
            (
                chain::find::<vk::PipelineCreateFlags2CreateInfoKHR<'_>>(info.p_next),
                chain::find::<vk::GraphicsPipelineLibraryCreateInfoEXT<'_>>(info.p_next),
                chain::find::<vk::PipelineLibraryCreateInfoKHR<'_>>(info.p_next),
                chain::find::<vk::PipelineRenderingCreateInfo<'_>>(info.p_next),
            )
        };
        let (flags, flags2) = (info.flags.as_raw(), flags2.map(|it| it.flags.as_raw()));
        if subsets::is_library(flags, flags2) {
            return Err(LinkError::IsLibrary);
        }
        let structure = structure.map(|it| Subsets::from_bits_retain(it.flags.as_raw()));
        let library_count = libraries.map_or(0, |it| it.library_count);
        let own = subsets::own(structure, flags, flags2, library_count)?;
        if library_count > 0 {
            // The engine links its own libraries here, and the linker cannot know what they hold.
            return Ok(None);
        }
        if !own.contains(Subsets::PRE_RASTERIZATION) {
            subsets::check_complete(own, PreRasterization::empty())?;
        }

        // SAFETY: the caller promises stages and dynamic state that are valid for `'a`.
        let (stages, dynamic) = unsafe {
            let dynamic = info.p_dynamic_state.as_ref();
            let dynamic =
                dynamic.map(|it| chain::array(it.p_dynamic_states, it.dynamic_state_count));
            (
                chain::array(info.p_stages, info.stage_count),
                dynamic.unwrap_or(&[]),
            )
        };
        // SAFETY: the caller promises null or valid rasterization state wherever it is read.
        let pre_rasterization = unsafe { pre_rasterization(info, stages, dynamic) };
        subsets::check_complete(own, pre_rasterization)?;
        let required = subsets::required(pre_rasterization);

        let has_depth = rendering.is_some_and(|it| {
            [it.depth_attachment_format, it.stencil_attachment_format] != [vk::Format::UNDEFINED; 2]
        });
        let split = Self {
            info,
            flags: Flags {
                bits: Flags2::from_raw(flags2.unwrap_or(flags.into())),
                chained: flags2.is_some(),
            },
            stages,
            dynamic,
            parts: required & wanted,
            depthless: info.render_pass == vk::RenderPass::null() && !has_depth,
        };
        // Vulkan allows a link with no fragment parts, but Turnip crashes in it.
        let rasterizes = required.contains(Subsets::FRAGMENT_SHADER);
        Ok((rasterizes && split.is_splittable()).then_some(split))
    }

    /// Whether the parts, linked, are known to mean what the whole does.
    fn is_splittable(&self) -> bool {
        type Identifier<'a> = vk::PipelineShaderStageModuleIdentifierCreateInfoEXT<'a>;
        // An identifier finds only what was compiled before, and has no code to optimise later.
        let has_code = |stage: &vk::PipelineShaderStageCreateInfo<'_>| {
            // SAFETY: the caller of `Split::new` promised stages that are valid for `'a`.
            unsafe { chain::find::<Identifier<'_>>(stage.p_next) }
                .is_none_or(|it| it.identifier_size == 0)
        };
        // A whole pipeline may make all of this state dynamic and leave it out, but a library may
        // not (VUID-VkGraphicsPipelineCreateInfo-flags-06641).
        let lacks_rasterization = self.parts.contains(Subsets::PRE_RASTERIZATION)
            && self.info.p_rasterization_state.is_null();
        // SAFETY: the caller of `Split::new` promised a chain that is valid for `'a`.
        let mut chain = unsafe { chain::walk(self.info.p_next) };
        subset_of::splittable_flags().contains(self.flags.bits)
            && chain.all(|(kind, _)| subset_of::structure(kind).is_some())
            && self
                .dynamic
                .iter()
                .all(|state| subset_of::dynamic_state(*state).is_some())
            && self.stages.iter().all(has_code)
            && !lacks_rasterization
    }

    /// The parts to make, each with the engine's key for it.
    pub(super) fn parts(&self, keys: [u64; 4]) -> impl Iterator<Item = (Subsets, u64)> {
        let parts = PARTS.into_iter().zip(keys);
        parts.filter(|(subset, _)| self.parts.contains(*subset))
    }

    pub(super) fn stages(
        &self,
        subset: Subsets,
    ) -> impl Iterator<Item = vk::PipelineShaderStageCreateInfo<'a>> {
        self.stages
            .iter()
            .copied()
            .filter(move |stage| subset_of::stage(stage) == subset)
    }

    pub(super) fn dynamic_states(&self, subset: Subsets) -> impl Iterator<Item = vk::DynamicState> {
        self.dynamic.iter().copied().filter(move |state| {
            subset_of::dynamic_state(*state).is_some_and(|subsets| subsets.contains(subset))
        })
    }

    /// Whether this part gets a chained structure of this type.
    pub(super) fn keeps(&self, subset: Subsets, kind: Type) -> bool {
        let overridden = self.info.render_pass != vk::RenderPass::null()
            && subset_of::is_for_dynamic_rendering(kind);
        !overridden && subset_of::structure(kind).is_some_and(|subsets| subsets.contains(subset))
    }

    /// Calls `make` with the create info of one part's library.
    pub(super) fn with_part<T>(
        &self,
        subset: Subsets,
        flags: Flags,
        make: impl FnOnce(vk::GraphicsPipelineCreateInfo<'_>) -> Result<T, vk::Result>,
    ) -> Result<T, vk::Result> {
        let whole = self.info;
        // SAFETY: the caller of `Split::new` promised a chain that is valid for `'a`.
        let chain = unsafe { ChainCopy::new(whole.p_next, |kind| self.keeps(subset, kind)) };
        let mut chain = chain.ok_or(vk::Result::ERROR_UNKNOWN)?;
        let rendering = chain.get_mut::<vk::PipelineRenderingCreateInfo<'_>>();
        let has_depth_format = rendering.is_some() && !self.depthless;
        // Shader parts ignore the formats, but older validation layers would ask for blend state.
        if let Some(rendering) = rendering.filter(|_| SHADERS.contains(subset)) {
            *rendering = vk::PipelineRenderingCreateInfo::default().view_mask(rendering.view_mask);
        }
        let stages: Vec<_> = self.stages(subset).collect();
        let states: Vec<_> = self.dynamic_states(subset).collect();
        let dynamic = vk::PipelineDynamicStateCreateInfo::default().dynamic_states(&states);
        let no_depth = vk::PipelineDepthStencilStateCreateInfo::default();

        let mut info = vk::GraphicsPipelineCreateInfo {
            p_next: chain.link(),
            base_pipeline_index: -1,
            ..Default::default()
        };
        if !stages.is_empty() {
            info = info.stages(&stages);
        }
        if !states.is_empty() {
            info = info.dynamic_state(&dynamic);
        }
        if SHADERS.contains(subset) {
            info.layout = whole.layout;
        }
        if subset != Subsets::VERTEX_INPUT {
            (info.render_pass, info.subpass) = (whole.render_pass, whole.subpass);
        }
        if (Subsets::FRAGMENT_SHADER | Subsets::FRAGMENT_OUTPUT).contains(subset) {
            info.p_multisample_state = whole.p_multisample_state;
        }
        match subset {
            Subsets::VERTEX_INPUT => {
                info.p_vertex_input_state = whole.p_vertex_input_state;
                info.p_input_assembly_state = whole.p_input_assembly_state;
            }
            Subsets::PRE_RASTERIZATION => {
                info.p_tessellation_state = whole.p_tessellation_state;
                info.p_viewport_state = whole.p_viewport_state;
                info.p_rasterization_state = whole.p_rasterization_state;
            }
            Subsets::FRAGMENT_SHADER if self.depthless => info.p_depth_stencil_state = &no_depth,
            Subsets::FRAGMENT_SHADER => info.p_depth_stencil_state = whole.p_depth_stencil_state,
            _ => {
                info.p_color_blend_state = whole.p_color_blend_state;
                // Vulkan ignores depth state here, but older validation layers want it with a depth format.
                if has_depth_format {
                    info.p_depth_stencil_state = &no_depth;
                }
            }
        }

        let mut structure = vk::GraphicsPipelineLibraryCreateInfoEXT::default()
            .flags(vk::GraphicsPipelineLibraryFlagsEXT::from_raw(subset.bits()));
        let library = Flags2::LIBRARY | Flags2::RETAIN_LINK_TIME_OPTIMIZATION_INFO_EXT;
        let (flags, mut flags2) = (flags.with(library), Default::default());
        make(flags.apply(info.push_next(&mut structure), &mut flags2))
    }
}

/// Absent state, as when only other parts are compiled ahead, means no mesh shader and no discard.
///
/// # Safety
///
/// As for [`Split::new`].
unsafe fn pre_rasterization(
    info: &vk::GraphicsPipelineCreateInfo<'_>,
    stages: &[vk::PipelineShaderStageCreateInfo<'_>],
    dynamic: &[vk::DynamicState],
) -> PreRasterization {
    let has_stage = stages
        .iter()
        .any(|it| subset_of::stage(it) == Subsets::PRE_RASTERIZATION);
    let mesh = stages
        .iter()
        .any(|it| it.stage == vk::ShaderStageFlags::MESH_EXT);
    let discards = has_stage
        // SAFETY: with such a stage, the caller promises that this pointer is null or valid.
        && unsafe { info.p_rasterization_state.as_ref() }
            .is_some_and(|it| it.rasterizer_discard_enable != vk::FALSE);
    let may_discard = dynamic.contains(&vk::DynamicState::RASTERIZER_DISCARD_ENABLE);
    let mut state = PreRasterization::empty();
    state.set(PreRasterization::MESH_SHADING, mesh);
    state.set(PreRasterization::DISCARD, discards);
    state.set(PreRasterization::DYNAMIC_DISCARD, may_discard);
    state
}
