//! What samplers and both kinds of layout need.

use ash::vk::{DescriptorType as D, FormatFeatureFlags as Uses};

use super::list::Needs;
use crate::device::{Limit, limit};
use crate::node::Node;
use crate::recipe::Parts;
use crate::table::structures as table;

const PUSHED: u64 = 0x1;
const AFTER_BIND_POOL: u64 = 0x2;
const AFTER_BIND: u64 = 0x1;

/// Descriptors that count together, and their limits without and with sets that are updated after binding.
struct Class {
    types: &'static [D],
    in_a_stage: Option<[Limit; 2]>,
    in_all: [Limit; 2],
}

macro_rules! class {
    ($($ty:ident)|+, $(stage $a:ident $b:ident,)? all $c:ident $d:ident) => {
        Class {
            types: &[$(D::$ty),+],
            in_a_stage: class!(@ $($a $b)?),
            in_all: [limit!(core.$c), limit!(indexing.$d)],
        }
    };
    (@) => { None };
    (@ $a:ident $b:ident) => { Some([limit!(core.$a), limit!(indexing.$b)]) };
}

static CLASSES: [Class; 8] = [
    class!(SAMPLER | COMBINED_IMAGE_SAMPLER,
        stage max_per_stage_descriptor_samplers max_per_stage_descriptor_update_after_bind_samplers,
        all max_descriptor_set_samplers max_descriptor_set_update_after_bind_samplers),
    class!(SAMPLED_IMAGE | COMBINED_IMAGE_SAMPLER | UNIFORM_TEXEL_BUFFER,
        stage max_per_stage_descriptor_sampled_images max_per_stage_descriptor_update_after_bind_sampled_images,
        all max_descriptor_set_sampled_images max_descriptor_set_update_after_bind_sampled_images),
    class!(STORAGE_IMAGE | STORAGE_TEXEL_BUFFER,
        stage max_per_stage_descriptor_storage_images max_per_stage_descriptor_update_after_bind_storage_images,
        all max_descriptor_set_storage_images max_descriptor_set_update_after_bind_storage_images),
    class!(UNIFORM_BUFFER | UNIFORM_BUFFER_DYNAMIC,
        stage max_per_stage_descriptor_uniform_buffers max_per_stage_descriptor_update_after_bind_uniform_buffers,
        all max_descriptor_set_uniform_buffers max_descriptor_set_update_after_bind_uniform_buffers),
    class!(STORAGE_BUFFER | STORAGE_BUFFER_DYNAMIC,
        stage max_per_stage_descriptor_storage_buffers max_per_stage_descriptor_update_after_bind_storage_buffers,
        all max_descriptor_set_storage_buffers max_descriptor_set_update_after_bind_storage_buffers),
    class!(INPUT_ATTACHMENT,
        stage max_per_stage_descriptor_input_attachments max_per_stage_descriptor_update_after_bind_input_attachments,
        all max_descriptor_set_input_attachments max_descriptor_set_update_after_bind_input_attachments),
    class!(UNIFORM_BUFFER_DYNAMIC,
        all max_descriptor_set_uniform_buffers_dynamic max_descriptor_set_update_after_bind_uniform_buffers_dynamic),
    class!(STORAGE_BUFFER_DYNAMIC,
        all max_descriptor_set_storage_buffers_dynamic max_descriptor_set_update_after_bind_storage_buffers_dynamic),
];

pub fn structure(needs: &mut Needs, node: &Node, parts: Parts) {
    match node.def.name {
        "VkSamplerYcbcrConversionCreateInfo" => {
            needs.format(
                node.number("format"),
                Uses::MIDPOINT_CHROMA_SAMPLES | Uses::COSITED_CHROMA_SAMPLES,
            );
        }
        "VkSamplerCreateInfo" => {
            needs.at_least(
                limit!(core.max_sampler_lod_bias),
                node.float("mipLodBias").abs() as u64,
            );
            if node.is("anisotropyEnable") {
                needs.at_least(
                    limit!(core.max_sampler_anisotropy),
                    node.float("maxAnisotropy") as u64,
                );
            }
        }
        "VkSamplerCustomBorderColorCreateInfoEXT" => {
            needs.any_if(!node.is("format"), "customBorderColorWithoutFormat")
        }
        "VkDescriptorSetLayoutCreateInfo" => set_layout(needs, node),
        "VkPushConstantRange" => {
            needs.at_least(
                limit!(core.max_push_constants_size),
                node.number("offset") + node.number("size"),
            );
        }
        "VkPipelineLayoutCreateInfo" => pipeline_layout(needs, node, parts),
        _ => {}
    }
}

fn type_of(binding: &Node) -> D {
    D::from_raw(binding.number("descriptorType") as i32)
}

fn set_layout(needs: &mut Needs, set: &Node) {
    if set.number("flags") & PUSHED != 0 {
        let count = set
            .nodes("pBindings")
            .map(|binding| binding.number("descriptorCount"));
        needs.at_least(limit!(push.max_push_descriptors), count.sum());
    }
    let flags = set.chained(&table::DESCRIPTOR_SET_LAYOUT_BINDING_FLAGS_CREATE_INFO);
    let mut flags = flags
        .into_iter()
        .flat_map(|all| all.numbers("pBindingFlags"));
    for binding in set.nodes("pBindings") {
        if type_of(binding) == D::INLINE_UNIFORM_BLOCK {
            needs.at_least(
                limit!(inline.max_inline_uniform_block_size),
                binding.number("descriptorCount"),
            );
        }
        let feature = match type_of(binding) {
            D::SAMPLER | D::COMBINED_IMAGE_SAMPLER | D::SAMPLED_IMAGE => {
                "descriptorBindingSampledImageUpdateAfterBind"
            }
            D::STORAGE_IMAGE => "descriptorBindingStorageImageUpdateAfterBind",
            D::UNIFORM_TEXEL_BUFFER => "descriptorBindingUniformTexelBufferUpdateAfterBind",
            D::STORAGE_TEXEL_BUFFER => "descriptorBindingStorageTexelBufferUpdateAfterBind",
            D::UNIFORM_BUFFER => "descriptorBindingUniformBufferUpdateAfterBind",
            D::STORAGE_BUFFER => "descriptorBindingStorageBufferUpdateAfterBind",
            D::INLINE_UNIFORM_BLOCK => "descriptorBindingInlineUniformBlockUpdateAfterBind",
            D::ACCELERATION_STRUCTURE_KHR => {
                "descriptorBindingAccelerationStructureUpdateAfterBind"
            }
            _ => "",
        };
        needs.any_if(
            flags.next().is_some_and(|flags| flags & AFTER_BIND != 0),
            feature,
        );
    }
}

fn pipeline_layout(needs: &mut Needs, layout: &Node, parts: Parts) {
    let count = layout.number("setLayoutCount");
    needs.at_least(limit!(core.max_bound_descriptor_sets), count);
    needs.any_if(
        (layout.handles("pSetLayouts").count() as u64) < count,
        "graphicsPipelineLibrary",
    );
    // No device has more, and the limit above turns down a layout that does.
    let sets: Vec<_> = parts.nodes(layout, "pSetLayouts").take(64).collect();
    let is_late = |set: &Node| set.number("flags") & AFTER_BIND_POOL != 0;

    // The descriptors in the stage that has most, and in all.
    let count = |types: &[D], with_late: bool| {
        let (mut stages, mut all) = ([0; 14], 0);
        let bindings = sets
            .iter()
            .filter(|set| with_late || !is_late(set))
            .flat_map(|set| set.nodes("pBindings"));
        for binding in bindings.filter(|binding| types.contains(&type_of(binding))) {
            let (count, seen_by) = (
                binding.number("descriptorCount"),
                binding.number("stageFlags"),
            );
            (0..stages.len()).for_each(|bit| stages[bit] += count * (seen_by >> bit & 1));
            all += count;
        }
        (stages.into_iter().max().unwrap_or(0), all)
    };
    let kinds = if sets.iter().any(|set| is_late(set)) {
        2
    } else {
        1
    };
    for class in &CLASSES {
        for kind in 0..kinds {
            let (in_a_stage, in_all) = count(class.types, kind == 1);
            class
                .in_a_stage
                .iter()
                .for_each(|limits| needs.at_least(limits[kind], in_a_stage));
            needs.at_least(class.in_all[kind], in_all);
        }
    }
    let (_, structures) = count(&[D::ACCELERATION_STRUCTURE_KHR], false);
    needs.at_least(
        limit!(structures.max_descriptor_set_acceleration_structures),
        structures,
    );
}
