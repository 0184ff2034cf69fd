//! The requirements of samplers, descriptor set layouts and pipeline layouts.

use ash::vk::{DescriptorType as D, FormatFeatureFlags as Features};

use super::list::Requirements;
use crate::device::{Limit, limit};
use crate::node::Node;
use crate::recipe::Dependencies;
use crate::table::structures as table;

const PUSH_DESCRIPTOR: u64 = 0x1;
const UPDATE_AFTER_BIND_POOL: u64 = 0x2;
const UPDATE_AFTER_BIND: u64 = 0x1;

/// Descriptor types that count against the same limits. Each pair holds the plain and the update-after-bind limit.
struct DescriptorClass {
    types: &'static [D],
    per_stage: Option<[Limit; 2]>,
    per_layout: [Limit; 2],
}

macro_rules! class {
    ($($ty:ident)|+, $(stage $a:ident $b:ident,)? all $c:ident $d:ident) => {
        DescriptorClass {
            types: &[$(D::$ty),+],
            per_stage: class!(@ $($a $b)?),
            per_layout: [limit!(core.$c), limit!(indexing.$d)],
        }
    };
    (@) => { None };
    (@ $a:ident $b:ident) => { Some([limit!(core.$a), limit!(indexing.$b)]) };
}

static CLASSES: [DescriptorClass; 8] = [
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

pub fn structure(reqs: &mut Requirements, node: &Node, deps: Dependencies) {
    match node.def.name {
        "VkSamplerYcbcrConversionCreateInfo" => {
            reqs.format(
                node.number("format"),
                Features::MIDPOINT_CHROMA_SAMPLES | Features::COSITED_CHROMA_SAMPLES,
            );
        }
        "VkSamplerCreateInfo" => {
            reqs.at_least(
                limit!(core.max_sampler_lod_bias),
                node.float("mipLodBias").abs() as u64,
            );
            if node.is_set("anisotropyEnable") {
                reqs.at_least(
                    limit!(core.max_sampler_anisotropy),
                    node.float("maxAnisotropy") as u64,
                );
            }
        }
        "VkSamplerCustomBorderColorCreateInfoEXT" => {
            reqs.any_if(!node.is_set("format"), "customBorderColorWithoutFormat")
        }
        "VkDescriptorSetLayoutCreateInfo" => set_layout(reqs, node),
        "VkPushConstantRange" => {
            reqs.at_least(
                limit!(core.max_push_constants_size),
                node.number("offset") + node.number("size"),
            );
        }
        "VkPipelineLayoutCreateInfo" => pipeline_layout(reqs, node, deps),
        _ => {}
    }
}

fn type_of(binding: &Node) -> D {
    D::from_raw(binding.number("descriptorType") as i32)
}

fn set_layout(reqs: &mut Requirements, set: &Node) {
    if set.number("flags") & PUSH_DESCRIPTOR != 0 {
        let count = set
            .nodes("pBindings")
            .map(|binding| binding.number("descriptorCount"));
        reqs.at_least(limit!(push.max_push_descriptors), count.sum());
    }
    let flags = set.chained(&table::DESCRIPTOR_SET_LAYOUT_BINDING_FLAGS_CREATE_INFO);
    let mut flags = flags
        .into_iter()
        .flat_map(|all| all.numbers("pBindingFlags"));
    for binding in set.nodes("pBindings") {
        if type_of(binding) == D::INLINE_UNIFORM_BLOCK {
            reqs.at_least(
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
        reqs.any_if(
            flags
                .next()
                .is_some_and(|flags| flags & UPDATE_AFTER_BIND != 0),
            feature,
        );
    }
}

fn pipeline_layout(reqs: &mut Requirements, layout: &Node, deps: Dependencies) {
    let count = layout.number("setLayoutCount");
    reqs.at_least(limit!(core.max_bound_descriptor_sets), count);
    reqs.any_if(
        (layout.handles("pSetLayouts").count() as u64) < count,
        "graphicsPipelineLibrary|maintenance11",
    );
    // No device binds more than 64 sets, so `maxBoundDescriptorSets` already rejects a longer layout.
    let sets: Vec<_> = deps.nodes(layout, "pSetLayouts").take(64).collect();
    let is_after_bind = |set: &Node| set.number("flags") & UPDATE_AFTER_BIND_POOL != 0;

    // This counts the descriptors of `types` in the busiest stage, and in the whole layout.
    let count = |types: &[D], with_after_bind: bool| {
        let (mut stages, mut all) = ([0; 14], 0);
        let bindings = sets
            .iter()
            .filter(|set| with_after_bind || !is_after_bind(set))
            .flat_map(|set| set.nodes("pBindings"));
        for binding in bindings.filter(|binding| types.contains(&type_of(binding))) {
            let (count, stage_flags) = (
                binding.number("descriptorCount"),
                binding.number("stageFlags"),
            );
            (0..stages.len()).for_each(|bit| stages[bit] += count * (stage_flags >> bit & 1));
            all += count;
        }
        (stages.into_iter().max().unwrap_or(0), all)
    };
    let kinds = if sets.iter().any(|set| is_after_bind(set)) {
        2
    } else {
        1
    };
    for class in &CLASSES {
        for kind in 0..kinds {
            let (per_stage, per_layout) = count(class.types, kind == 1);
            if let Some(limits) = class.per_stage {
                reqs.at_least(limits[kind], per_stage);
            }
            reqs.at_least(class.per_layout[kind], per_layout);
        }
    }
    let (_, structures) = count(&[D::ACCELERATION_STRUCTURE_KHR], false);
    reqs.at_least(
        limit!(structures.max_descriptor_set_acceleration_structures),
        structures,
    );
}
