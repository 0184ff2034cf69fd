//! The rules that `vk.xml` does not have: which pointers Vulkan ignores, and what affects no code.
//!
//! Other values stay as the program gave them, even where they have no effect, such as unmapped bytes of
//! specialization data. Drivers hash them, so a tidied recipe would compile a pipeline that nobody asks for.

use std::ptr::null;

use ash::vk::{self, DynamicState as Dynamic, Handle, StructureType as S};
use pipewarm_core::subsets::Subsets;

use super::context::Context;
use crate::create_info::Find;
use crate::id::Kind;
use crate::schema::Struct;

/// `FAIL_ON_PIPELINE_COMPILE_REQUIRED`, `EARLY_RETURN_ON_FAILURE`, `ALLOW_DERIVATIVES` and `DERIVATIVE`.
const CALL_FLAGS: u32 = 0x100 | 0x200 | 0x2 | 0x4;
/// The same, and `VK_PIPELINE_CREATE_2_CAPTURE_DATA_BIT_KHR`.
const CALL_FLAGS2: u64 = CALL_FLAGS as u64 | 1 << 31;

// Newer than ash.
const PIPELINE_BINARY_INFO: S = S::from_raw(1_000_483_002);
const DEPTH_CLAMP_RANGE: Dynamic = Dynamic::from_raw(1_000_582_000);

#[repr(C)]
struct DepthClampControl<'a> {
    header: vk::BaseInStructure<'a>,
    is_user_defined: u32,
    range: *const [f32; 2],
}

/// Stands for blend attachments that are all dynamic. Some devices ask for them even so.
static NO_BLENDING: [[u32; 8]; 32] = [[0; 8]; 32];

/// Whether a chained structure is left out, because it affects no code here.
///
/// # Safety
///
/// `at` points to a structure of that type.
pub unsafe fn is_left_out(s_type: S, at: *const u8, context: &Context) -> bool {
    let renders = |subsets| !context.has_render_pass && context.has(subsets);
    match s_type {
        S::PIPELINE_CREATION_FEEDBACK_CREATE_INFO
        | S::RENDER_PASS_CREATION_FEEDBACK_CREATE_INFO_EXT
        | S::RENDER_PASS_SUBPASS_FEEDBACK_CREATE_INFO_EXT
        | S::DEBUG_UTILS_OBJECT_NAME_INFO_EXT
        | S::VALIDATION_FEATURES_EXT
        | S::SHADER_MODULE_VALIDATION_CACHE_CREATE_INFO_EXT
        | S::OPAQUE_CAPTURE_DESCRIPTOR_DATA_CREATE_INFO_EXT
        // The encoder makes a module of it.
        | S::SHADER_MODULE_CREATE_INFO => true,
        S::PIPELINE_SHADER_STAGE_MODULE_IDENTIFIER_CREATE_INFO_EXT | PIPELINE_BINARY_INFO => {
            // SAFETY: In both, a count follows the header. With 0 they are as good as absent.
            unsafe { at.add(size_of::<vk::BaseInStructure>()).cast::<u32>().read() == 0 }
        }
        S::PIPELINE_CREATE_FLAGS_2_CREATE_INFO_KHR => {
            // SAFETY: The caller's promise.
            let flags = unsafe { (*at.cast::<vk::PipelineCreateFlags2CreateInfoKHR>()).flags };
            // Vulkan 1.4.309 forbids this structure with no flag in it.
            flags.as_raw() & !CALL_FLAGS2 == 0
        }
        S::PIPELINE_RENDERING_CREATE_INFO => !renders(!Subsets::VERTEX_INPUT),
        S::ATTACHMENT_SAMPLE_COUNT_INFO_AMD | S::RENDERING_ATTACHMENT_LOCATION_INFO_KHR => {
            !renders(Subsets::FRAGMENT_OUTPUT)
        }
        S::RENDERING_INPUT_ATTACHMENT_INDEX_INFO_KHR => !renders(Subsets::FRAGMENT_SHADER),
        S::PIPELINE_DISCARD_RECTANGLE_STATE_CREATE_INFO_EXT => !context.has(Subsets::PRE_RASTERIZATION),
        _ => false,
    }
}

/// Clears what is ignored in a structure, without following its pointers.
///
/// # Safety
///
/// `copy` points to a structure that `def` describes, which nothing else uses.
pub unsafe fn clear(def: &Struct, copy: *mut u8, context: &Context, known: Find) {
    // The common case, for speed: a structure with neither a header nor a rule.
    if def.s_type.is_none() && def.name != "VkDescriptorSetLayoutBinding" {
        return;
    }
    macro_rules! edit {
        ($ty:ty) => {
            // SAFETY: The caller's promise, and each use is under that type's name.
            unsafe { &mut *copy.cast::<$ty>() }
        };
    }
    macro_rules! pipeline {
        ($ty:ty) => {{
            let info = edit!($ty);
            let flags = if context.has_flags2 {
                0
            } else {
                info.flags.as_raw() & !CALL_FLAGS
            };
            info.flags = vk::PipelineCreateFlags::from_raw(flags);
            (info.base_pipeline_handle, info.base_pipeline_index) = (vk::Pipeline::null(), -1);
            info
        }};
    }
    let dynamic = |state| context.is_dynamic(state);

    match def.name {
        "VkGraphicsPipelineCreateInfo" => {
            graphics(pipeline!(vk::GraphicsPipelineCreateInfo), context, known)
        }
        "VkComputePipelineCreateInfo" => _ = pipeline!(vk::ComputePipelineCreateInfo),
        "VkRayTracingPipelineCreateInfoKHR" => _ = pipeline!(vk::RayTracingPipelineCreateInfoKHR),
        "VkPipelineCreateFlags2CreateInfo" => {
            let info = edit!(vk::PipelineCreateFlags2CreateInfoKHR);
            let flags = info.flags.as_raw() & !CALL_FLAGS2;
            info.flags = vk::PipelineCreateFlags2KHR::from_raw(flags);
        }
        "VkDescriptorSetLayoutBinding" => {
            use vk::DescriptorType as D;
            let binding = edit!(vk::DescriptorSetLayoutBinding);
            let has_samplers = matches!(
                binding.descriptor_type,
                D::SAMPLER | D::COMBINED_IMAGE_SAMPLER
            );
            keep_if(&mut binding.p_immutable_samplers, has_samplers);
        }
        "VkPipelineRenderingCreateInfo" if !context.has(Subsets::FRAGMENT_OUTPUT) => {
            let info = edit!(vk::PipelineRenderingCreateInfo);
            *info = vk::PipelineRenderingCreateInfo::default().view_mask(info.view_mask);
        }
        "VkPipelineViewportStateCreateInfo" => {
            let info = edit!(vk::PipelineViewportStateCreateInfo);
            keep_if(
                &mut info.p_viewports,
                !dynamic(Dynamic::VIEWPORT) && !dynamic(Dynamic::VIEWPORT_WITH_COUNT),
            );
            keep_if(
                &mut info.p_scissors,
                !dynamic(Dynamic::SCISSOR) && !dynamic(Dynamic::SCISSOR_WITH_COUNT),
            );
        }
        "VkPipelineMultisampleStateCreateInfo" => {
            let info = edit!(vk::PipelineMultisampleStateCreateInfo);
            keep_if(&mut info.p_sample_mask, !dynamic(Dynamic::SAMPLE_MASK_EXT));
        }
        "VkPipelineColorBlendStateCreateInfo"
            if dynamic(Dynamic::COLOR_BLEND_ENABLE_EXT)
                && dynamic(Dynamic::COLOR_BLEND_EQUATION_EXT)
                && dynamic(Dynamic::COLOR_WRITE_MASK_EXT) =>
        {
            let info = edit!(vk::PipelineColorBlendStateCreateInfo);
            info.p_attachments = NO_BLENDING.as_ptr().cast();
            if info.attachment_count as usize > NO_BLENDING.len() {
                info.attachment_count = 0;
            }
        }
        "VkPipelineSampleLocationsStateCreateInfoEXT" => {
            let info = edit!(vk::PipelineSampleLocationsStateCreateInfoEXT);
            let may_be_on =
                info.sample_locations_enable != 0 || dynamic(Dynamic::SAMPLE_LOCATIONS_ENABLE_EXT);
            if !may_be_on || dynamic(Dynamic::SAMPLE_LOCATIONS_EXT) {
                info.sample_locations_info = vk::SampleLocationsInfoEXT::default();
            }
        }
        "VkPipelineDiscardRectangleStateCreateInfoEXT" => {
            let info = edit!(vk::PipelineDiscardRectangleStateCreateInfoEXT);
            keep_if(
                &mut info.p_discard_rectangles,
                !dynamic(Dynamic::DISCARD_RECTANGLE_EXT),
            );
        }
        "VkPipelineViewportDepthClampControlCreateInfoEXT" => {
            let info = edit!(DepthClampControl);
            keep_if(
                &mut info.range,
                info.is_user_defined == 1 && !dynamic(DEPTH_CLAMP_RANGE),
            );
        }
        "VkPipelineViewportWScalingStateCreateInfoNV" => {
            let info = edit!(vk::PipelineViewportWScalingStateCreateInfoNV);
            let may_be_on = info.viewport_w_scaling_enable != 0
                || dynamic(Dynamic::VIEWPORT_W_SCALING_ENABLE_NV);
            keep_if(
                &mut info.p_viewport_w_scalings,
                may_be_on && !dynamic(Dynamic::VIEWPORT_W_SCALING_NV),
            );
        }
        "VkPipelineViewportExclusiveScissorStateCreateInfoNV" => {
            let info = edit!(vk::PipelineViewportExclusiveScissorStateCreateInfoNV);
            keep_if(
                &mut info.p_exclusive_scissors,
                !dynamic(Dynamic::EXCLUSIVE_SCISSOR_NV),
            );
        }
        "VkPipelineViewportShadingRateImageStateCreateInfoNV" => {
            let info = edit!(vk::PipelineViewportShadingRateImageStateCreateInfoNV);
            keep_if(
                &mut info.p_shading_rate_palettes,
                !dynamic(Dynamic::VIEWPORT_SHADING_RATE_PALETTE_NV),
            );
        }
        "VkPipelineViewportCoarseSampleOrderStateCreateInfoNV"
            if dynamic(Dynamic::VIEWPORT_COARSE_SAMPLE_ORDER_NV) =>
        {
            edit!(vk::PipelineViewportCoarseSampleOrderStateCreateInfoNV)
                .custom_sample_order_count = 0;
        }
        "VkPipelineCoverageModulationStateCreateInfoNV" => {
            let info = edit!(vk::PipelineCoverageModulationStateCreateInfoNV);
            let may_be_on = info.coverage_modulation_table_enable != 0
                || dynamic(Dynamic::COVERAGE_MODULATION_TABLE_ENABLE_NV);
            keep_if(
                &mut info.p_coverage_modulation_table,
                may_be_on && !dynamic(Dynamic::COVERAGE_MODULATION_TABLE_NV),
            );
        }
        "VkGraphicsShaderGroupCreateInfoNV" => {
            let info = edit!(vk::GraphicsShaderGroupCreateInfoNV);
            keep_if(&mut info.p_vertex_input_state, has_vertex_input(context));
            keep_if(&mut info.p_tessellation_state, context.tessellates);
        }
        _ => {}
    }
}

fn graphics(info: &mut vk::GraphicsPipelineCreateInfo, context: &Context, known: Find) {
    let before = context.has(Subsets::PRE_RASTERIZATION);
    let fragment = context.has(Subsets::FRAGMENT_SHADER);
    let output = context.has(Subsets::FRAGMENT_OUTPUT);

    keep_if(&mut info.p_vertex_input_state, has_vertex_input(context));
    keep_if(
        &mut info.p_input_assembly_state,
        context.has(Subsets::VERTEX_INPUT),
    );
    keep_if(&mut info.p_tessellation_state, context.tessellates);
    keep_if(&mut info.p_viewport_state, before && !context.discards);
    keep_if(&mut info.p_rasterization_state, before);
    keep_if(&mut info.p_multisample_state, fragment || output);
    keep_if(
        &mut info.p_depth_stencil_state,
        fragment && context.attachments.depth,
    );
    keep_if(
        &mut info.p_color_blend_state,
        output && context.attachments.colour,
    );
    if !before && !fragment {
        info.stage_count = 0;
        if !context.links {
            info.layout = vk::PipelineLayout::null();
        }
    }
    // A link need not name its render pass, but some drivers look at one that it does name.
    let is_named = || context.links && known(Kind::RenderPass, info.render_pass.as_raw()).is_ok();
    if !(before || fragment || output || is_named()) {
        info.render_pass = vk::RenderPass::null();
    }
    if info.render_pass.is_null() {
        info.subpass = 0;
    }
}

fn has_vertex_input(context: &Context) -> bool {
    context.has(Subsets::VERTEX_INPUT) && !context.is_dynamic(Dynamic::VERTEX_INPUT_EXT)
}

fn keep_if<T>(pointer: &mut *const T, is_read: bool) {
    if !is_read {
        *pointer = null();
    }
}
