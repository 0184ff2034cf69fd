//! What a create info is as a whole, which decides what Vulkan ignores in its parts.

use ash::vk::{self, DynamicState, Handle, ShaderStageFlags as Stages};
use pipewarm_core::subsets::{self, Subsets};

use crate::create_info::{Attachments, CreateInfo, Facts, Find};
use crate::error::Unrecordable;
use crate::id::Kind;
use crate::memory::{find, list};
use crate::table::structures::DYNAMIC_STATE;

/// All but `has_flags2` describe a graphics pipeline, and are empty for anything else.
#[derive(Default)]
pub struct Context<'a> {
    pub has_flags2: bool,
    /// The subsets that the create info itself describes, less those that discard or a mesh shader make moot.
    pub subsets: Subsets,
    pub links: bool,
    pub tessellates: bool,
    pub discards: bool,
    pub has_render_pass: bool,
    pub attachments: Attachments,
    has_mesh: bool,
    dynamic: &'a [DynamicState],
}

impl<'a> Context<'a> {
    /// # Safety
    ///
    /// `info` is valid, as for the call that takes it.
    pub unsafe fn of(info: CreateInfo<'a>, known: Find) -> Result<Self, Unrecordable> {
        let next = match info {
            // SAFETY: The caller's promise.
            CreateInfo::Graphics(info) => return unsafe { Self::graphics(info, known) },
            CreateInfo::Compute(info) => info.p_next,
            CreateInfo::RayTracing(info) => info.p_next,
            _ => return Ok(Self::default()),
        };
        Ok(Self {
            // SAFETY: The caller's promise.
            has_flags2: unsafe { find::<vk::PipelineCreateFlags2CreateInfoKHR>(next) }.is_some(),
            ..Self::default()
        })
    }

    /// # Safety
    ///
    /// As for [`Self::of`].
    unsafe fn graphics(
        info: &'a vk::GraphicsPipelineCreateInfo,
        known: Find,
    ) -> Result<Self, Unrecordable> {
        // SAFETY: Vulkan never ignores the chain, the libraries or the dynamic state.
        let (flags2, parts, rendering, libraries, dynamic) = unsafe {
            (
                find::<vk::PipelineCreateFlags2CreateInfoKHR>(info.p_next),
                find::<vk::GraphicsPipelineLibraryCreateInfoEXT>(info.p_next),
                find::<vk::PipelineRenderingCreateInfo>(info.p_next),
                find::<vk::PipelineLibraryCreateInfoKHR>(info.p_next)
                    .map_or(&[][..], |all| list(all.p_libraries, all.library_count)),
                (info.p_dynamic_state.as_ref()).map_or(&[][..], |all| {
                    list(all.p_dynamic_states, all.dynamic_state_count)
                }),
            )
        };
        if let Some(state) = dynamic
            .iter()
            .find(|state| DYNAMIC_STATE.needs(state.as_raw()).is_none())
        {
            return Err(Unrecordable::DynamicState(state.as_raw()));
        }
        let parts = parts.map(|parts| Subsets::from_bits_retain(parts.flags.as_raw()));
        let flags2 = flags2.map(|chained| chained.flags.as_raw());
        let own = match parts {
            // Against the rules, but engines link this way, and drivers take it.
            Some(parts) if parts.is_empty() => parts,
            _ => subsets::own(parts, info.flags.as_raw(), flags2, libraries.len() as u32)
                .map_err(|_| Unrecordable::Invalid("its library flags are unknown"))?,
        };
        let mut context = Self {
            has_flags2: flags2.is_some(),
            subsets: own,
            links: !libraries.is_empty(),
            has_render_pass: !info.render_pass.is_null(),
            dynamic,
            ..Self::default()
        };

        for library in libraries {
            if let Facts::Pipeline { discards, has_mesh } =
                known(Kind::Pipeline, library.as_raw())?.facts
            {
                context.discards |= discards;
                context.has_mesh |= has_mesh;
            }
        }
        if own.contains(Subsets::PRE_RASTERIZATION) {
            // SAFETY: Both are part of this subset.
            let (stages, state) = unsafe {
                (
                    list(info.p_stages, info.stage_count),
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
            match known(Kind::RenderPass, info.render_pass.as_raw())?.facts {
                Facts::Subpasses(all) if (info.subpass as usize) < all.len() => {
                    all[info.subpass as usize]
                }
                _ => return Err(Unrecordable::Invalid("its render pass has no such subpass")),
            }
        } else if context.has(Subsets::FRAGMENT_OUTPUT) {
            rendering.map_or(Attachments::default(), |formats| Attachments {
                colour: formats.color_attachment_count != 0,
                depth: formats.depth_attachment_format != vk::Format::UNDEFINED
                    || formats.stencil_attachment_format != vk::Format::UNDEFINED,
            })
        } else {
            // A fragment shader's library cannot know that there will be no depth.
            Attachments {
                colour: false,
                depth: true,
            }
        };
        Ok(context)
    }

    /// Whether it has any of `subsets`.
    pub fn has(&self, subsets: Subsets) -> bool {
        self.subsets.intersects(subsets)
    }

    pub fn is_dynamic(&self, state: DynamicState) -> bool {
        self.dynamic.contains(&state)
    }

    /// What later create infos must know of this one.
    ///
    /// # Safety
    ///
    /// As for [`Self::of`].
    pub unsafe fn facts(&self, info: CreateInfo) -> Facts {
        // The two versions of a subpass have the same members, in different types.
        macro_rules! subpasses {
            ($info:expr) => {{
                // SAFETY: Vulkan ignores none of these pointers.
                let all = unsafe {
                    list($info.p_subpasses, $info.subpass_count)
                        .iter()
                        .map(|subpass| Attachments {
                            colour: list(
                                subpass.p_color_attachments,
                                subpass.color_attachment_count,
                            )
                            .iter()
                            .any(|colour| colour.attachment != vk::ATTACHMENT_UNUSED),
                            depth: (subpass.p_depth_stencil_attachment.as_ref())
                                .is_some_and(|depth| depth.attachment != vk::ATTACHMENT_UNUSED),
                        })
                };
                Facts::Subpasses(all.collect())
            }};
        }
        match info {
            CreateInfo::RenderPass(info) => subpasses!(info),
            CreateInfo::RenderPass2(info) => subpasses!(info),
            CreateInfo::Graphics(_) => Facts::Pipeline {
                discards: self.discards,
                has_mesh: self.has_mesh,
            },
            _ => Facts::None,
        }
    }
}
