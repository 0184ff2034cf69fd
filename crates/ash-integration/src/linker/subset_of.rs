//! Which library subsets each piece of a create info belongs to. A pipeline with any piece that is
//! not listed here is compiled whole.

use ash::vk::{
    self, DynamicState as State, PipelineCreateFlags2KHR as Flags2, StructureType as Type,
};
use pipewarm_core::subsets::Subsets;

pub(super) const SHADERS: Subsets = Subsets::PRE_RASTERIZATION.union(Subsets::FRAGMENT_SHADER);

/// The flags that keep their meaning when every part and the link are given them.
pub(super) fn splittable_flags() -> Flags2 {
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

/// The subsets that a chained structure belongs to, or `None` if that is not known.
pub(super) fn structure(kind: Type) -> Option<Subsets> {
    Some(match kind {
        // The linker chains its own structures in place of these.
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

/// Whether a render pass takes this structure's place, so that its pointers may dangle.
pub(super) fn is_for_dynamic_rendering(kind: Type) -> bool {
    matches!(
        kind,
        Type::PIPELINE_RENDERING_CREATE_INFO
            | Type::RENDERING_ATTACHMENT_LOCATION_INFO_KHR
            | Type::RENDERING_INPUT_ATTACHMENT_INDEX_INFO_KHR
            | Type::ATTACHMENT_SAMPLE_COUNT_INFO_AMD
            | Type::MULTIVIEW_PER_VIEW_ATTRIBUTES_INFO_NVX
    )
}

/// The subsets that a dynamic state belongs to. Vulkan says that a library ignores the dynamic
/// state of other subsets, but RADV carries it into every pipeline that links the library.
pub(super) fn dynamic_state(state: State) -> Option<Subsets> {
    Some(match state {
        State::VERTEX_INPUT_EXT
        | State::VERTEX_INPUT_BINDING_STRIDE
        | State::PRIMITIVE_TOPOLOGY
        | State::PRIMITIVE_RESTART_ENABLE => Subsets::VERTEX_INPUT,
        State::VIEWPORT
        | State::VIEWPORT_WITH_COUNT
        | State::SCISSOR
        | State::SCISSOR_WITH_COUNT
        | State::DEPTH_CLIP_NEGATIVE_ONE_TO_ONE_EXT
        | State::PATCH_CONTROL_POINTS_EXT
        | State::TESSELLATION_DOMAIN_ORIGIN_EXT
        | State::RASTERIZER_DISCARD_ENABLE
        | State::RASTERIZATION_STREAM_EXT
        | State::CULL_MODE
        | State::FRONT_FACE
        | State::POLYGON_MODE_EXT
        | State::PROVOKING_VERTEX_MODE_EXT
        | State::DEPTH_BIAS
        | State::DEPTH_BIAS_ENABLE
        | State::DEPTH_CLAMP_ENABLE_EXT
        | State::DEPTH_CLIP_ENABLE_EXT
        | State::LINE_WIDTH
        | State::LINE_RASTERIZATION_MODE_EXT
        | State::LINE_STIPPLE_KHR
        | State::LINE_STIPPLE_ENABLE_EXT
        | State::CONSERVATIVE_RASTERIZATION_MODE_EXT
        | State::EXTRA_PRIMITIVE_OVERESTIMATION_SIZE_EXT
        | State::DISCARD_RECTANGLE_EXT
        | State::DISCARD_RECTANGLE_ENABLE_EXT
        | State::DISCARD_RECTANGLE_MODE_EXT => Subsets::PRE_RASTERIZATION,
        State::FRAGMENT_SHADING_RATE_KHR => SHADERS,
        State::DEPTH_TEST_ENABLE
        | State::DEPTH_WRITE_ENABLE
        | State::DEPTH_COMPARE_OP
        | State::DEPTH_BOUNDS
        | State::DEPTH_BOUNDS_TEST_ENABLE
        | State::STENCIL_TEST_ENABLE
        | State::STENCIL_OP
        | State::STENCIL_COMPARE_MASK
        | State::STENCIL_WRITE_MASK
        | State::STENCIL_REFERENCE => Subsets::FRAGMENT_SHADER,
        State::RASTERIZATION_SAMPLES_EXT
        | State::SAMPLE_MASK_EXT
        | State::SAMPLE_LOCATIONS_EXT
        | State::SAMPLE_LOCATIONS_ENABLE_EXT
        | State::ALPHA_TO_COVERAGE_ENABLE_EXT
        | State::ALPHA_TO_ONE_ENABLE_EXT => Subsets::FRAGMENT_SHADER | Subsets::FRAGMENT_OUTPUT,
        State::BLEND_CONSTANTS
        | State::LOGIC_OP_EXT
        | State::LOGIC_OP_ENABLE_EXT
        | State::COLOR_BLEND_ENABLE_EXT
        | State::COLOR_BLEND_EQUATION_EXT
        | State::COLOR_BLEND_ADVANCED_EXT
        | State::COLOR_WRITE_ENABLE_EXT
        | State::COLOR_WRITE_MASK_EXT
        | State::ATTACHMENT_FEEDBACK_LOOP_ENABLE_EXT => Subsets::FRAGMENT_OUTPUT,
        _ => return None,
    })
}

pub(super) fn stage(stage: &vk::PipelineShaderStageCreateInfo<'_>) -> Subsets {
    match stage.stage {
        vk::ShaderStageFlags::FRAGMENT => Subsets::FRAGMENT_SHADER,
        _ => Subsets::PRE_RASTERIZATION,
    }
}
