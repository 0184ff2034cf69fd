//! Cutting a complete create info into the create infos of its parts.
//!
//! Vulkan lets a pointer dangle wherever it ignores the state, so nothing is read here that a driver
//! would not read, and each part gets only the pointers that are its own.

use std::slice;
use std::time::Duration;

use ash::vk::{self, PipelineCreateFlags2KHR as Flags2, StructureType as Type};
use pipewarm_core::subsets::{self, PreRasterization, Subsets};

use super::LinkError;
use crate::chain::{self, ChainCopy};

/// In the order of the engine's keys.
const PARTS: [Subsets; 4] = [
    Subsets::VERTEX_INPUT,
    Subsets::PRE_RASTERIZATION,
    Subsets::FRAGMENT_SHADER,
    Subsets::FRAGMENT_OUTPUT,
];

const SHADERS: Subsets = Subsets::PRE_RASTERIZATION.union(Subsets::FRAGMENT_SHADER);

/// The flags that keep their meaning when every part and the link are given them.
fn splittable_flags() -> Flags2 {
    Flags2::DISABLE_OPTIMIZATION
        | Flags2::VIEW_INDEX_FROM_DEVICE_INDEX
        | Flags2::CAPTURE_STATISTICS
        | Flags2::CAPTURE_INTERNAL_REPRESENTATIONS
        | Flags2::FAIL_ON_PIPELINE_COMPILE_REQUIRED
        | Flags2::EARLY_RETURN_ON_FAILURE
        | Flags2::RENDERING_FRAGMENT_SHADING_RATE_ATTACHMENT
        | Flags2::RENDERING_FRAGMENT_DENSITY_MAP_ATTACHMENT_EXT
        | Flags2::COLOR_ATTACHMENT_FEEDBACK_LOOP_EXT
        | Flags2::DEPTH_STENCIL_ATTACHMENT_FEEDBACK_LOOP_EXT
        | Flags2::NO_PROTECTED_ACCESS_EXT
        | Flags2::PROTECTED_ACCESS_ONLY_EXT
        | Flags2::DESCRIPTOR_BUFFER_EXT
}

/// The parts whose state a chained structure is. `None` for one that is not known to split.
fn owners(kind: Type) -> Option<Subsets> {
    Some(match kind {
        // The linker gives its own in place of these.
        Type::GRAPHICS_PIPELINE_LIBRARY_CREATE_INFO_EXT
        | Type::PIPELINE_LIBRARY_CREATE_INFO_KHR
        | Type::PIPELINE_CREATE_FLAGS_2_CREATE_INFO_KHR
        | Type::PIPELINE_CREATION_FEEDBACK_CREATE_INFO => Subsets::empty(),
        Type::PIPELINE_ROBUSTNESS_CREATE_INFO_EXT => SHADERS | Subsets::VERTEX_INPUT,
        Type::PIPELINE_RENDERING_CREATE_INFO => SHADERS | Subsets::FRAGMENT_OUTPUT,
        Type::PIPELINE_COMPILER_CONTROL_CREATE_INFO_AMD
        | Type::MULTIVIEW_PER_VIEW_ATTRIBUTES_INFO_NVX
        | Type::PIPELINE_FRAGMENT_SHADING_RATE_STATE_CREATE_INFO_KHR
        | Type::PIPELINE_FRAGMENT_SHADING_RATE_ENUM_STATE_CREATE_INFO_NV => SHADERS,
        Type::PIPELINE_DISCARD_RECTANGLE_STATE_CREATE_INFO_EXT => Subsets::PRE_RASTERIZATION,
        Type::PIPELINE_REPRESENTATIVE_FRAGMENT_TEST_STATE_CREATE_INFO_NV
        | Type::RENDERING_INPUT_ATTACHMENT_INDEX_INFO_KHR => Subsets::FRAGMENT_SHADER,
        Type::ATTACHMENT_SAMPLE_COUNT_INFO_AMD
        | Type::EXTERNAL_FORMAT_ANDROID
        | Type::RENDERING_ATTACHMENT_LOCATION_INFO_KHR => Subsets::FRAGMENT_OUTPUT,
        _ => return None,
    })
}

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

/// What a compiled part is filed under.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct PartId {
    pub(super) subset: Subsets,
    key: u64,
    /// A fragment shader built with the stand-in depth state. The engine's key need not tell it
    /// apart, since formats are not part of that subset.
    depthless: bool,
}

impl PartId {
    /// Every part that the engine knows by this key.
    pub(super) fn all(subsets: Subsets, key: u64) -> impl Iterator<Item = Self> {
        subsets.into_iter().flat_map(move |subset| {
            [false, true].map(|depthless| Self {
                subset,
                key,
                depthless,
            })
        })
    }
}

/// A create info that can be made in parts.
pub(super) struct Split<'a> {
    pub(super) info: &'a vk::GraphicsPipelineCreateInfo<'a>,
    pub(super) flags: Flags,
    stages: &'a [vk::PipelineShaderStageCreateInfo<'a>],
    required: Subsets,
    /// Dynamic rendering with no depth or stencil. A whole pipeline then ignores the depth state,
    /// but a fragment shader library, which does not see the formats, reads it.
    depthless: bool,
}

impl<'a> Split<'a> {
    /// `None` if the pipeline has to be made whole.
    ///
    /// # Safety
    ///
    /// The chain, the stages and the dynamic state are valid for `'a`, and so is the rasterization
    /// state, unless it is null or no stage comes before rasterization.
    pub(super) unsafe fn new(
        info: &'a vk::GraphicsPipelineCreateInfo<'a>,
    ) -> Result<Option<Self>, LinkError> {
        // SAFETY: the caller's promise.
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
            // The engine links for itself, and only it knows what its libraries hold.
            return Ok(None);
        }
        if !own.contains(Subsets::PRE_RASTERIZATION) {
            subsets::check_complete(own, PreRasterization::empty())?;
        }

        // SAFETY: the caller's promise.
        let stages = unsafe { array(info.p_stages, info.stage_count) };
        // SAFETY: the same.
        let Some(pre_rasterization) = (unsafe { pre_rasterization(info, stages) }) else {
            return Ok(None);
        };
        subsets::check_complete(own, pre_rasterization)?;

        let flags = Flags {
            bits: Flags2::from_raw(flags2.unwrap_or(flags.into())),
            chained: flags2.is_some(),
        };
        // SAFETY: the same.
        let known = unsafe { chain::walk(info.p_next) }.all(|(kind, _)| owners(kind).is_some());
        let has_depth = rendering.is_some_and(|it| {
            [it.depth_attachment_format, it.stencil_attachment_format] != [vk::Format::UNDEFINED; 2]
        });
        let split = Self {
            info,
            flags,
            stages,
            required: subsets::required(pre_rasterization),
            depthless: info.render_pass == vk::RenderPass::null() && !has_depth,
        };
        Ok((known && splittable_flags().contains(flags.bits)).then_some(split))
    }

    /// Those of the `wanted` parts that the pipeline has.
    pub(super) fn parts(&self, keys: [u64; 4], wanted: Subsets) -> impl Iterator<Item = PartId> {
        let ids = PARTS.into_iter().zip(keys).map(|(subset, key)| PartId {
            subset,
            key,
            depthless: self.depthless && subset == Subsets::FRAGMENT_SHADER,
        });
        ids.filter(move |id| (self.required & wanted).contains(id.subset))
    }

    /// Lends `make` the create info of one part's library.
    pub(super) fn with_part<T>(
        &self,
        subset: Subsets,
        make: impl FnOnce(vk::GraphicsPipelineCreateInfo<'_>) -> Result<T, vk::Result>,
    ) -> Result<T, vk::Result> {
        let whole = self.info;
        let keep = |kind| {
            let overridden = kind == Type::PIPELINE_RENDERING_CREATE_INFO
                && whole.render_pass != vk::RenderPass::null();
            !overridden && owners(kind).is_some_and(|owners| owners.contains(subset))
        };
        // SAFETY: the chain is valid for `'a`.
        let chain = unsafe { ChainCopy::new(whole.p_next, keep) };
        let mut chain = chain.ok_or(vk::Result::ERROR_UNKNOWN)?;
        let rendering = chain.get_mut::<vk::PipelineRenderingCreateInfo<'_>>();
        let has_depth_format = rendering.is_some() && !self.depthless;
        // Shader parts ignore the formats, but older validation layers would ask for blend state.
        if let Some(rendering) = rendering.filter(|_| SHADERS.contains(subset)) {
            *rendering = vk::PipelineRenderingCreateInfo::default().view_mask(rendering.view_mask);
        }
        let stages = self.stages.iter().filter(|stage| part_of(stage) == subset);
        let stages: Vec<_> = stages.copied().collect();
        let no_depth = vk::PipelineDepthStencilStateCreateInfo::default();

        let mut info = vk::GraphicsPipelineCreateInfo {
            p_next: chain.link(),
            p_dynamic_state: whole.p_dynamic_state,
            base_pipeline_index: -1,
            ..Default::default()
        };
        if !stages.is_empty() {
            info = info.stages(&stages);
        }
        if SHADERS.contains(subset) {
            info.layout = whole.layout;
        }
        if subset != Subsets::VERTEX_INPUT {
            (info.render_pass, info.subpass) = (whole.render_pass, whole.subpass);
            if self.required.contains(Subsets::FRAGMENT_OUTPUT) {
                info.p_multisample_state = whole.p_multisample_state;
            }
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
                // Ignored too, but those layers want it wherever there is a depth format.
                if has_depth_format {
                    info.p_depth_stencil_state = whole.p_depth_stencil_state;
                }
            }
        }

        let mut structure = vk::GraphicsPipelineLibraryCreateInfoEXT::default()
            .flags(vk::GraphicsPipelineLibraryFlagsEXT::from_raw(subset.bits()));
        let library = Flags2::LIBRARY | Flags2::RETAIN_LINK_TIME_OPTIMIZATION_INFO_EXT;
        let (flags, mut flags2) = (self.flags.with(library), Default::default());
        make(flags.apply(info.push_next(&mut structure), &mut flags2))
    }

    /// Answers the engine's own request for feedback, which no single call to the driver could.
    pub(super) fn give_feedback(&self, hit: Option<bool>, time: Duration) {
        use vk::PipelineCreationFeedbackFlags as Answer;
        type Request<'a> = vk::PipelineCreationFeedbackCreateInfo<'a>;
        // SAFETY: the chain is valid for `'a`.
        let Some(request) = (unsafe { chain::find::<Request<'_>>(self.info.p_next) }) else {
            return;
        };
        let unknown = vk::PipelineCreationFeedback::default();
        let answer = hit.map_or(unknown, |hit| vk::PipelineCreationFeedback {
            flags: match hit {
                true => Answer::VALID | Answer::APPLICATION_PIPELINE_CACHE_HIT,
                false => Answer::VALID,
            },
            duration: time.as_nanos() as u64,
        });
        // SAFETY: a valid request points to room for these answers.
        unsafe {
            request.p_pipeline_creation_feedback.write(answer);
            for stage in 0..request.pipeline_stage_creation_feedback_count as usize {
                request
                    .p_pipeline_stage_creation_feedbacks
                    .add(stage)
                    .write(unknown);
            }
        }
    }
}

fn part_of(stage: &vk::PipelineShaderStageCreateInfo<'_>) -> Subsets {
    match stage.stage {
        vk::ShaderStageFlags::FRAGMENT => Subsets::FRAGMENT_SHADER,
        _ => Subsets::PRE_RASTERIZATION,
    }
}

/// `None` if the rasterization state is null. A whole pipeline may make all of it dynamic and leave
/// it out, but a library may not (VUID-VkGraphicsPipelineCreateInfo-flags-06641).
///
/// # Safety
///
/// As for [`Split::new`].
unsafe fn pre_rasterization(
    info: &vk::GraphicsPipelineCreateInfo<'_>,
    stages: &[vk::PipelineShaderStageCreateInfo<'_>],
) -> Option<PreRasterization> {
    let mut state = PreRasterization::empty();
    // Other parts are being compiled ahead.
    if stages
        .iter()
        .all(|it| part_of(it) != Subsets::PRE_RASTERIZATION)
    {
        return Some(state);
    }
    // SAFETY: the caller's promise.
    let (rasterization, dynamic) = unsafe {
        let dynamic = info.p_dynamic_state.as_ref();
        let dynamic = dynamic.map(|it| array(it.p_dynamic_states, it.dynamic_state_count));
        (info.p_rasterization_state.as_ref()?, dynamic.unwrap_or(&[]))
    };
    let mesh = stages
        .iter()
        .any(|it| it.stage == vk::ShaderStageFlags::MESH_EXT);
    let discards = rasterization.rasterizer_discard_enable != vk::FALSE;
    let may_discard = dynamic.contains(&vk::DynamicState::RASTERIZER_DISCARD_ENABLE);
    state.set(PreRasterization::MESH_SHADING, mesh);
    state.set(PreRasterization::DISCARD, discards);
    state.set(PreRasterization::DYNAMIC_DISCARD, may_discard);
    Some(state)
}

/// # Safety
///
/// Unless `count` is 0, `first` points to that many values, which live for `'a`.
unsafe fn array<'a, T>(first: *const T, count: u32) -> &'a [T] {
    match count {
        0 => &[],
        // SAFETY: the caller's promise.
        _ => unsafe { slice::from_raw_parts(first, count as usize) },
    }
}
