//! The rules that `vk.xml` lacks: which pointers Vulkan ignores, and which structures do not affect the code.
//!
//! All other values are recorded as given, even those with no effect, such as unmapped bytes of
//! specialization data. Drivers hash them, so a normalized recipe would compile a pipeline that the
//! application never asks for.

use std::ptr::null;

use ash::vk::{self, DynamicState as Dynamic, Handle, StructureType as S, TaggedStructure};
use pipewarm_ash::internal::{BinaryInfo, CAPTURE_DATA};
use pipewarm_core::subsets::Subsets;

use super::context::{Context, CustomResolve};
use crate::create_info::HandleLookup;
use crate::error::EncodeError;
use crate::id::Kind;
use crate::schema::Struct;

/// The flags that affect the call and not the pipeline: `FAIL_ON_PIPELINE_COMPILE_REQUIRED`,
/// `EARLY_RETURN_ON_FAILURE`, `ALLOW_DERIVATIVES`, `DERIVATIVE`, and `CAPTURE_DATA`, which is invalid with a cache.
const CALL_FLAGS: u32 = 0x100 | 0x200 | 0x2 | 0x4 | CAPTURE_DATA.as_raw() as u32;

// ash does not define this state and its structure yet.
const DEPTH_CLAMP_RANGE: Dynamic = Dynamic::from_raw(1_000_582_000);

#[repr(C)]
struct DepthClampControl<'a> {
    header: vk::BaseInStructure<'a>,
    is_user_defined: u32,
    range: *const [f32; 2],
}

/// Replaces blend attachments whose state is all dynamic, since some drivers read the array even then.
static NO_BLENDING: [[u32; 8]; 32] = [[0; 8]; 32];
/// Replaces dynamic colour write enables, for the same reason.
static ALL_WRITTEN: [vk::Bool32; 32] = [vk::TRUE; 32];

/// Whether a chained structure is omitted from the recipe, because it does not affect the code.
///
/// # Safety
///
/// `at` points to a structure of type `s_type`.
pub unsafe fn is_omitted(s_type: S, at: *const u8, context: &Context) -> bool {
    let renders = |subsets| !context.has_render_pass && context.has(subsets);
    match s_type {
        S::PIPELINE_CREATION_FEEDBACK_CREATE_INFO
        | S::RENDER_PASS_CREATION_FEEDBACK_CREATE_INFO_EXT
        | S::RENDER_PASS_SUBPASS_FEEDBACK_CREATE_INFO_EXT
        | S::DEBUG_UTILS_OBJECT_NAME_INFO_EXT
        | S::VALIDATION_FEATURES_EXT
        | S::SHADER_MODULE_VALIDATION_CACHE_CREATE_INFO_EXT
        | S::OPAQUE_CAPTURE_DESCRIPTOR_DATA_CREATE_INFO_EXT
        // The encoder records inline code, and the code of an identifier, as a shader module.
        | S::SHADER_MODULE_CREATE_INFO
        | S::PIPELINE_SHADER_STAGE_MODULE_IDENTIFIER_CREATE_INFO_EXT => true,
        BinaryInfo::STRUCTURE_TYPE => {
            // SAFETY: `at` points to this structure, in which a `u32` count follows the header.
            unsafe { at.add(size_of::<vk::BaseInStructure>()).cast::<u32>().read() == 0 }
        }
        S::PIPELINE_CREATE_FLAGS_2_CREATE_INFO_KHR => {
            // SAFETY: the caller promises that `at` points to a structure of this type.
            let flags = unsafe { (*at.cast::<vk::PipelineCreateFlags2CreateInfoKHR>()).flags };
            // Vulkan 1.4.309 and older forbid this structure with no flag set.
            flags.as_raw() & !u64::from(CALL_FLAGS) == 0
        }
        S::PIPELINE_RENDERING_CREATE_INFO => !renders(!Subsets::VERTEX_INPUT),
        S::ATTACHMENT_SAMPLE_COUNT_INFO_AMD | S::RENDERING_ATTACHMENT_LOCATION_INFO_KHR => {
            !renders(Subsets::FRAGMENT_OUTPUT)
        }
        CustomResolve::STRUCTURE_TYPE => !renders(Subsets::FRAGMENT_SHADER | Subsets::FRAGMENT_OUTPUT),
        S::PIPELINE_VIEWPORT_SWIZZLE_STATE_CREATE_INFO_NV => context.is_dynamic(Dynamic::VIEWPORT_SWIZZLE_NV),
        S::RENDERING_INPUT_ATTACHMENT_INDEX_INFO_KHR => !renders(Subsets::FRAGMENT_SHADER),
        S::PIPELINE_DISCARD_RECTANGLE_STATE_CREATE_INFO_EXT => !context.has(Subsets::PRE_RASTERIZATION),
        _ => false,
    }
}

/// Clears the members that Vulkan ignores in a structure, without following its pointers.
///
/// # Safety
///
/// `copy` points to a structure that `def` describes, and nothing else refers to it.
pub unsafe fn clear(def: &Struct, copy: *mut u8, context: &Context, lookup: HandleLookup) {
    // Most structures have neither an `sType` nor a rule, so they skip the string comparisons below.
    if def.s_type.is_none() && def.name != "VkDescriptorSetLayoutBinding" {
        return;
    }
    macro_rules! edit {
        ($ty:ty) => {
            // SAFETY: `copy` is an unshared structure of type `def`, and each use is in the arm for that type.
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
            graphics(pipeline!(vk::GraphicsPipelineCreateInfo), context, lookup)
        }
        "VkComputePipelineCreateInfo" => _ = pipeline!(vk::ComputePipelineCreateInfo),
        "VkRayTracingPipelineCreateInfoKHR" => _ = pipeline!(vk::RayTracingPipelineCreateInfoKHR),
        "VkPipelineCreateFlags2CreateInfo" => {
            let info = edit!(vk::PipelineCreateFlags2CreateInfoKHR);
            let flags = info.flags.as_raw() & !u64::from(CALL_FLAGS);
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
        "VkCustomResolveCreateInfoEXT" if !context.has(Subsets::FRAGMENT_OUTPUT) => {
            let info = edit!(CustomResolve);
            (info.color_count, info.depth_stencil_formats) = Default::default();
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
        "VkPipelineColorWriteCreateInfoEXT" if dynamic(Dynamic::COLOR_WRITE_ENABLE_EXT) => {
            let info = edit!(vk::PipelineColorWriteCreateInfoEXT);
            info.p_color_write_enables = ALL_WRITTEN.as_ptr();
            if info.attachment_count as usize > ALL_WRITTEN.len() {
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

fn graphics(info: &mut vk::GraphicsPipelineCreateInfo, context: &Context, lookup: HandleLookup) {
    let pre_raster = context.has(Subsets::PRE_RASTERIZATION);
    let fragment = context.has(Subsets::FRAGMENT_SHADER);
    let output = context.has(Subsets::FRAGMENT_OUTPUT);

    keep_if(&mut info.p_vertex_input_state, has_vertex_input(context));
    keep_if(
        &mut info.p_input_assembly_state,
        context.has(Subsets::VERTEX_INPUT),
    );
    keep_if(&mut info.p_tessellation_state, context.tessellates);
    keep_if(&mut info.p_viewport_state, pre_raster && !context.discards);
    keep_if(&mut info.p_rasterization_state, pre_raster);
    keep_if(&mut info.p_multisample_state, fragment || output);
    keep_if(
        &mut info.p_depth_stencil_state,
        fragment && context.attachments.depth,
    );
    keep_if(
        &mut info.p_color_blend_state,
        output && context.attachments.color,
    );
    if !context.has_shaders {
        info.stage_count = 0;
        // A link's layout is ignored unless a library has shaders, so a handle that was never created is not an error.
        let is_garbage = || {
            lookup(Kind::PipelineLayout, info.layout.as_raw())
                == Err(EncodeError::Handle(Kind::PipelineLayout))
        };
        if !context.links || info.layout.is_null() || is_garbage() {
            info.layout = vk::PipelineLayout::null();
        }
    }
    // A pipeline that links libraries needs no render pass, but some drivers read the one that it gives.
    let is_recorded = || {
        context.links
            && context.has_render_pass
            && lookup(Kind::RenderPass, info.render_pass.as_raw()).is_ok()
    };
    if !(context.has_shaders || output || is_recorded()) {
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
