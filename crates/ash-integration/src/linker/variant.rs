//! The state of a part that the engine's key need not cover. The linker adds it to that key, so that
//! it never matters which pipeline made a part first.

use ash::vk::{self, PipelineCreateFlags2KHR as Flags2, StructureType as Type};
use pipewarm_core::subsets::Subsets;

use super::split::Split;
use crate::vk::chain;

#[derive(PartialEq, Eq, Hash)]
pub(super) struct Variant {
    flags: Flags2,
    /// The part is a fragment shader with an empty depth state. Its key does not cover the formats.
    depthless: bool,
    dynamic_states: Vec<vk::DynamicState>,
    structures: Vec<(Type, Vec<u64>)>,
}

impl Variant {
    pub(super) fn of(split: &Split<'_>, subset: Subsets) -> Self {
        let mut dynamic_states: Vec<_> = split.dynamic_states(subset).collect();
        dynamic_states.sort_unstable();
        // SAFETY: the chain is valid for as long as the split, and a part reads what it keeps.
        let mut structures: Vec<_> = unsafe {
            chain::walk(split.info.p_next)
                .filter(|(kind, _)| split.keeps(subset, *kind))
                .map(|(kind, at)| (kind, values(kind, at, &dynamic_states)))
                .filter(|(_, values)| !values.is_empty())
                .collect()
        };
        structures.sort_unstable();
        // These two flags affect the call, and not the pipeline that it makes.
        let call_only = Flags2::FAIL_ON_PIPELINE_COMPILE_REQUIRED | Flags2::EARLY_RETURN_ON_FAILURE;
        Self {
            flags: split.flags.without(call_only).bits(),
            depthless: split.depthless && subset == Subsets::FRAGMENT_SHADER,
            dynamic_states,
            structures,
        }
    }
}

/// The members of a chained structure, for each type that `subset_of` gives to a part.
///
/// # Safety
///
/// `at` is a valid structure of type `kind`, for a part with this `dynamic` state.
unsafe fn values(kind: Type, at: *const u8, dynamic: &[vk::DynamicState]) -> Vec<u64> {
    /// Binds the structure to `$it`, and collects the listed values and then the iterators'.
    macro_rules! read {
        ($it:ident: $structure:ident, [$($value:expr),*] $(, $more:expr)*) => {{
            let $it = &*at.cast::<vk::$structure<'_>>();
            [$($value as u64),*].into_iter()$(.chain($more))*.collect()
        }};
    }
    // SAFETY: the caller promises a valid structure of type `kind`. No pointer is followed where
    // Vulkan ignores it.
    unsafe {
        // A null array is allowed, and its length of 0 tells it apart from a real one.
        let optional = |first: *const u32, count: u32| {
            let items = chain::array(first, if first.is_null() { 0 } else { count });
            [items.len() as u64]
                .into_iter()
                .chain(items.iter().map(|item| u64::from(*item)))
        };
        match kind {
            // The formats are in the output part's key, but Mesa reads the view mask there too.
            Type::PIPELINE_RENDERING_CREATE_INFO => {
                let mask = (*at.cast::<vk::PipelineRenderingCreateInfo<'_>>()).view_mask;
                Vec::from_iter((mask != 0).then_some(mask.into()))
            }
            Type::PIPELINE_ROBUSTNESS_CREATE_INFO_EXT => {
                read!(it: PipelineRobustnessCreateInfoEXT, [
                    it.storage_buffers.as_raw(), it.uniform_buffers.as_raw(),
                    it.vertex_inputs.as_raw(), it.images.as_raw()
                ])
            }
            Type::PIPELINE_COMPILER_CONTROL_CREATE_INFO_AMD => {
                read!(it: PipelineCompilerControlCreateInfoAMD, [
                    it.compiler_control_flags.as_raw()
                ])
            }
            Type::MULTIVIEW_PER_VIEW_ATTRIBUTES_INFO_NVX => {
                read!(it: MultiviewPerViewAttributesInfoNVX, [
                    it.per_view_attributes, it.per_view_attributes_position_x_only
                ])
            }
            Type::PIPELINE_FRAGMENT_SHADING_RATE_STATE_CREATE_INFO_KHR => {
                read!(it: PipelineFragmentShadingRateStateCreateInfoKHR, [
                    it.fragment_size.width, it.fragment_size.height,
                    it.combiner_ops[0].as_raw(), it.combiner_ops[1].as_raw()
                ])
            }
            Type::PIPELINE_FRAGMENT_SHADING_RATE_ENUM_STATE_CREATE_INFO_NV => {
                read!(it: PipelineFragmentShadingRateEnumStateCreateInfoNV, [
                    it.shading_rate_type.as_raw(), it.shading_rate.as_raw(),
                    it.combiner_ops[0].as_raw(), it.combiner_ops[1].as_raw()
                ])
            }
            Type::PIPELINE_DISCARD_RECTANGLE_STATE_CREATE_INFO_EXT => {
                let is_static = !dynamic.contains(&vk::DynamicState::DISCARD_RECTANGLE_EXT);
                // A rectangle is four 32-bit numbers.
                let numbers = if is_static { 4 } else { 0 };
                read!(it: PipelineDiscardRectangleStateCreateInfoEXT,
                    [it.discard_rectangle_mode.as_raw(), it.discard_rectangle_count],
                    optional(it.p_discard_rectangles.cast(), numbers * it.discard_rectangle_count))
            }
            Type::PIPELINE_REPRESENTATIVE_FRAGMENT_TEST_STATE_CREATE_INFO_NV => {
                read!(it: PipelineRepresentativeFragmentTestStateCreateInfoNV, [
                    it.representative_fragment_test_enable
                ])
            }
            Type::RENDERING_INPUT_ATTACHMENT_INDEX_INFO_KHR => {
                read!(it: RenderingInputAttachmentIndexInfoKHR, [it.color_attachment_count],
                    optional(it.p_color_attachment_input_indices, it.color_attachment_count),
                    optional(it.p_depth_input_attachment_index, 1),
                    optional(it.p_stencil_input_attachment_index, 1))
            }
            Type::RENDERING_ATTACHMENT_LOCATION_INFO_KHR => {
                read!(it: RenderingAttachmentLocationInfoKHR, [it.color_attachment_count],
                    optional(it.p_color_attachment_locations, it.color_attachment_count))
            }
            Type::ATTACHMENT_SAMPLE_COUNT_INFO_AMD => {
                read!(it: AttachmentSampleCountInfoAMD, [it.depth_stencil_attachment_samples.as_raw()],
                    optional(it.p_color_attachment_samples.cast(), it.color_attachment_count))
            }
            Type::EXTERNAL_FORMAT_ANDROID => read!(it: ExternalFormatANDROID, [it.external_format]),
            _ => Vec::new(),
        }
    }
}
