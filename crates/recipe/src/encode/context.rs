//! The state of a whole create info that decides which of its members Vulkan ignores.

use ash::vk::{self, DynamicState, Handle, ShaderStageFlags as Stages};
use pipewarm_ash::internal::BinaryInfo;
use pipewarm_ash::internal::chain::{array, find};
use pipewarm_core::subsets::{self, Subsets};

use crate::create_info::{AttachmentUsage, CreateInfo, HandleLookup, ObjectState};
use crate::error::EncodeError;
use crate::id::Kind;
use crate::table::structures::DYNAMIC_STATE;

/// Every field but `has_flags2` describes a graphics pipeline, and has its default for any other object.
#[derive(Default)]
pub struct Context<'a> {
    pub has_flags2: bool,
    /// The state subsets that the create info defines, without those that rasterizer discard or a mesh shader
    /// makes unused.
    pub subsets: Subsets,
    pub links: bool,
    /// Whether Vulkan reads the stages and the layout, which it does even for a subset that is unused.
    pub has_shaders: bool,
    pub tessellates: bool,
    pub discards: bool,
    pub has_render_pass: bool,
    pub attachments: AttachmentUsage,
    has_mesh: bool,
    dynamic: &'a [DynamicState],
}

impl<'a> Context<'a> {
    /// # Safety
    ///
    /// `info` is valid for the Vulkan call that takes it.
    pub unsafe fn of(info: CreateInfo<'a>, lookup: HandleLookup) -> Result<Self, EncodeError> {
        let next = match info {
            CreateInfo::Graphics(info) => info.p_next,
            CreateInfo::Compute(info) => info.p_next,
            CreateInfo::RayTracing(info) => info.p_next,
            _ => return Ok(Self::default()),
        };
        // SAFETY: the caller promises that `info` is valid, and `next` is its chain.
        unsafe {
            // With binaries, Vulkan ignores each stage's code, so the encoder must not get as far as the stages.
            if let Some(binaries) = find::<BinaryInfo>(next)
                && binaries.binary_count > 0
            {
                return Err(EncodeError::Structure(binaries.s_type.as_raw()));
            }
            match info {
                CreateInfo::Graphics(info) => Self::graphics(info, lookup),
                _ => Ok(Self {
                    has_flags2: find::<vk::PipelineCreateFlags2CreateInfoKHR>(next).is_some(),
                    ..Self::default()
                }),
            }
        }
    }

    /// # Safety
    ///
    /// `info` is valid for `vkCreateGraphicsPipelines`.
    unsafe fn graphics(
        info: &'a vk::GraphicsPipelineCreateInfo,
        lookup: HandleLookup,
    ) -> Result<Self, EncodeError> {
        // SAFETY: `info` is valid, and Vulkan never ignores its chain, its libraries or its dynamic state.
        let (flags2, library_flags, libraries, dynamic) = unsafe {
            (
                find::<vk::PipelineCreateFlags2CreateInfoKHR>(info.p_next),
                find::<vk::GraphicsPipelineLibraryCreateInfoEXT>(info.p_next),
                find::<vk::PipelineLibraryCreateInfoKHR>(info.p_next)
                    .map_or(&[][..], |all| array(all.p_libraries, all.library_count)),
                (info.p_dynamic_state.as_ref()).map_or(&[][..], |all| {
                    array(all.p_dynamic_states, all.dynamic_state_count)
                }),
            )
        };
        if let Some(state) = dynamic
            .iter()
            .find(|state| DYNAMIC_STATE.requires(state.as_raw()).is_none())
        {
            return Err(EncodeError::DynamicState(state.as_raw()));
        }
        let library_flags = library_flags
            .map(|library_flags| Subsets::from_bits_retain(library_flags.flags.as_raw()));
        let flags2 = flags2.map(|chained| chained.flags.as_raw());
        let own = match library_flags {
            // Empty library flags are invalid usage, but engines link this way and drivers accept it.
            Some(library_flags) if library_flags.is_empty() => library_flags,
            _ => subsets::own(
                library_flags,
                info.flags.as_raw(),
                flags2,
                libraries.len() as u32,
            )
            .map_err(|_| EncodeError::Invalid("its library flags are unknown"))?,
        };
        let mut context = Self {
            has_flags2: flags2.is_some(),
            subsets: own,
            links: !libraries.is_empty(),
            has_shaders: own.intersects(Subsets::PRE_RASTERIZATION | Subsets::FRAGMENT_SHADER),
            has_render_pass: !info.render_pass.is_null(),
            dynamic,
            ..Self::default()
        };

        for library in libraries {
            if let ObjectState::Pipeline { discards, has_mesh } =
                lookup(Kind::Pipeline, library.as_raw())?.state
            {
                context.discards |= discards;
                context.has_mesh |= has_mesh;
            }
        }
        if own.contains(Subsets::PRE_RASTERIZATION) {
            // SAFETY: `info` is valid, and Vulkan reads both pointers for the pre-rasterization subset.
            let (stages, state) = unsafe {
                (
                    array(info.p_stages, info.stage_count),
                    info.p_rasterization_state.as_ref(),
                )
            };
            let has = |wanted| stages.iter().any(|stage| stage.stage == wanted);
            context.has_mesh = has(Stages::MESH_EXT);
            context.tessellates =
                has(Stages::TESSELLATION_CONTROL) || has(Stages::TESSELLATION_EVALUATION);
            context.discards = !context.is_dynamic(DynamicState::RASTERIZER_DISCARD_ENABLE)
                && state.is_some_and(|state| state.rasterizer_discard_enable != vk::FALSE);
        }
        if context.has_mesh {
            context.subsets -= Subsets::VERTEX_INPUT;
        }
        if context.discards {
            context.subsets -= Subsets::FRAGMENT_SHADER | Subsets::FRAGMENT_OUTPUT;
        }

        if !context.has(Subsets::FRAGMENT_SHADER | Subsets::FRAGMENT_OUTPUT) {
            return Ok(context);
        }
        context.attachments = if context.has_render_pass {
            match lookup(Kind::RenderPass, info.render_pass.as_raw())?.state {
                ObjectState::Subpasses(all) if (info.subpass as usize) < all.len() => {
                    all[info.subpass as usize]
                }
                _ => return Err(EncodeError::Invalid("its render pass has no such subpass")),
            }
        } else if context.has(Subsets::FRAGMENT_OUTPUT) {
            // SAFETY: `info` is valid, and with fragment output and no render pass, Vulkan reads the formats.
            unsafe { dynamic_rendering(info) }
        } else {
            // A fragment shader library has no attachment formats, so Vulkan always reads its depth state.
            AttachmentUsage {
                color: false,
                depth: true,
            }
        };
        Ok(context)
    }

    /// Whether the create info defines any of `subsets`.
    pub fn has(&self, subsets: Subsets) -> bool {
        self.subsets.intersects(subsets)
    }

    pub fn is_dynamic(&self, state: DynamicState) -> bool {
        self.dynamic.contains(&state)
    }

    /// The state that later create infos need of this object.
    ///
    /// # Safety
    ///
    /// `info` is valid for the Vulkan call that takes it.
    pub unsafe fn state(&self, info: CreateInfo) -> ObjectState {
        // This is a macro because both versions of a subpass have the same members in different types.
        macro_rules! subpasses {
            ($info:expr) => {{
                // SAFETY: `info` is valid, and Vulkan ignores none of these pointers.
                let all = unsafe {
                    array($info.p_subpasses, $info.subpass_count)
                        .iter()
                        .map(|subpass| AttachmentUsage {
                            color: array(
                                subpass.p_color_attachments,
                                subpass.color_attachment_count,
                            )
                            .iter()
                            .any(|color| color.attachment != vk::ATTACHMENT_UNUSED),
                            depth: (subpass.p_depth_stencil_attachment.as_ref())
                                .is_some_and(|depth| depth.attachment != vk::ATTACHMENT_UNUSED),
                        })
                };
                ObjectState::Subpasses(all.collect())
            }};
        }
        match info {
            CreateInfo::RenderPass(info) => subpasses!(info),
            CreateInfo::RenderPass2(info) => subpasses!(info),
            CreateInfo::Graphics(_) => ObjectState::Pipeline {
                discards: self.discards,
                has_mesh: self.has_mesh,
            },
            _ => ObjectState::None,
        }
    }
}

/// `VkCustomResolveCreateInfoEXT`, which ash does not define yet.
#[repr(C)]
pub struct CustomResolve<'a> {
    header: vk::BaseInStructure<'a>,
    is_resolve: vk::Bool32,
    pub color_count: u32,
    color_formats: *const vk::Format,
    pub depth_stencil_formats: [vk::Format; 2],
}

// SAFETY: the structure with this tag has this layout.
unsafe impl vk::TaggedStructure for CustomResolve<'_> {
    const STRUCTURE_TYPE: vk::StructureType = vk::StructureType::from_raw(1_000_628_002);
}

/// The attachments that a pipeline with no render pass gives a format.
///
/// # Safety
///
/// `info` is valid, has no render pass, and defines the fragment output subset.
unsafe fn dynamic_rendering(info: &vk::GraphicsPipelineCreateInfo) -> AttachmentUsage {
    let mut usage = AttachmentUsage::default();
    let mut add = |color: &[vk::Format], depth_stencil: [vk::Format; 2]| {
        usage.color |= color.iter().any(|format| *format != vk::Format::UNDEFINED);
        usage.depth |= depth_stencil != [vk::Format::UNDEFINED; 2];
    };
    // SAFETY: the caller promises a create info whose chain and attachment formats Vulkan reads.
    unsafe {
        if let Some(it) = find::<vk::PipelineRenderingCreateInfo>(info.p_next) {
            let color = array(it.p_color_attachment_formats, it.color_attachment_count);
            add(
                color,
                [it.depth_attachment_format, it.stencil_attachment_format],
            );
        }
        if let Some(it) = find::<CustomResolve>(info.p_next)
            && it.is_resolve != vk::FALSE
        {
            add(
                array(it.color_formats, it.color_count),
                it.depth_stencil_formats,
            );
        }
    }
    usage
}
