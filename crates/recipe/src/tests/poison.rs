//! Every pointer and handle in the table that Vulkan can ignore, each with a condition under which it does.

use ash::vk::DynamicState as Dynamic;
use fastrand::Rng;
use pipewarm_core::subsets::Subsets;

use super::generate::{encoded, set, structure};
use crate::Id;
use crate::create_info::ROOTS;
use crate::node::{Node, Value};
use crate::table::structures::{self as table, NO_AUTO_VALIDITY};
use When::*;

enum When {
    Always,
    IsDynamic(&'static [Dynamic]),
    /// The pipeline is a library of these subsets alone.
    Only(Subsets),
    /// A member, of any structure, has this value.
    Is(&'static str, u64),
    HasRenderPass,
}

const VERTEX_INPUT: When = Only(Subsets::VERTEX_INPUT);
const PRE_RASTERIZATION: When = Only(Subsets::PRE_RASTERIZATION);
const FRAGMENT_SHADER: When = Only(Subsets::FRAGMENT_SHADER);
const FRAGMENT_OUTPUT: When = Only(Subsets::FRAGMENT_OUTPUT);
const DISCARDS: When = Is("rasterizerDiscardEnable", 1);
const MESH: When = Is("stage", 0x80);
const NO_TESSELLATION: When = Is("stage", 0x1);
const BLEND_STATES: &[Dynamic] = &[
    Dynamic::COLOR_BLEND_ENABLE_EXT,
    Dynamic::COLOR_BLEND_EQUATION_EXT,
    Dynamic::COLOR_WRITE_MASK_EXT,
];

/// `vk.xml` marks most of these `noautovalidity`. The others are ignored only in the specification's prose.
#[rustfmt::skip]
const IGNORED: &[(&str, &str, &[When])] = &[
    ("VkAttachmentSampleCountInfoAMD", "pColorAttachmentSamples", &[HasRenderPass, FRAGMENT_SHADER, DISCARDS]),
    ("VkComputePipelineCreateInfo", "basePipelineHandle", &[Always]),
    ("VkCustomResolveCreateInfoEXT", "pColorAttachmentFormats", &[HasRenderPass, PRE_RASTERIZATION, FRAGMENT_SHADER, DISCARDS]),
    ("VkDescriptorSetLayoutBinding", "pImmutableSamplers", &[Is("descriptorType", 2), Is("descriptorCount", 0)]),
    ("VkGraphicsPipelineCreateInfo", "basePipelineHandle", &[Always]),
    ("VkGraphicsPipelineCreateInfo", "layout", &[VERTEX_INPUT, FRAGMENT_OUTPUT]),
    ("VkGraphicsPipelineCreateInfo", "pColorBlendState", &[VERTEX_INPUT, PRE_RASTERIZATION, FRAGMENT_SHADER, DISCARDS]),
    ("VkGraphicsPipelineCreateInfo", "pDepthStencilState", &[VERTEX_INPUT, PRE_RASTERIZATION, FRAGMENT_OUTPUT, DISCARDS]),
    ("VkGraphicsPipelineCreateInfo", "pInputAssemblyState", &[PRE_RASTERIZATION, FRAGMENT_SHADER, FRAGMENT_OUTPUT, MESH]),
    ("VkGraphicsPipelineCreateInfo", "pMultisampleState", &[VERTEX_INPUT, PRE_RASTERIZATION, DISCARDS]),
    ("VkGraphicsPipelineCreateInfo", "pRasterizationState", &[VERTEX_INPUT, FRAGMENT_SHADER, FRAGMENT_OUTPUT]),
    ("VkGraphicsPipelineCreateInfo", "pStages", &[VERTEX_INPUT, FRAGMENT_OUTPUT]),
    ("VkGraphicsPipelineCreateInfo", "pTessellationState", &[VERTEX_INPUT, FRAGMENT_SHADER, FRAGMENT_OUTPUT, NO_TESSELLATION]),
    ("VkGraphicsPipelineCreateInfo", "pVertexInputState", &[PRE_RASTERIZATION, FRAGMENT_SHADER, FRAGMENT_OUTPUT, MESH, IsDynamic(&[Dynamic::VERTEX_INPUT_EXT])]),
    ("VkGraphicsPipelineCreateInfo", "pViewportState", &[VERTEX_INPUT, FRAGMENT_SHADER, FRAGMENT_OUTPUT, DISCARDS]),
    ("VkGraphicsPipelineCreateInfo", "renderPass", &[VERTEX_INPUT]),
    ("VkGraphicsShaderGroupCreateInfoNV", "pTessellationState", &[NO_TESSELLATION]),
    ("VkGraphicsShaderGroupCreateInfoNV", "pVertexInputState", &[MESH, IsDynamic(&[Dynamic::VERTEX_INPUT_EXT])]),
    ("VkPipelineColorBlendStateCreateInfo", "pAttachments", &[IsDynamic(BLEND_STATES)]),
    ("VkPipelineColorWriteCreateInfoEXT", "pColorWriteEnables", &[IsDynamic(&[Dynamic::COLOR_WRITE_ENABLE_EXT])]),
    ("VkPipelineCoverageModulationStateCreateInfoNV", "pCoverageModulationTable", &[Is("coverageModulationTableEnable", 0), IsDynamic(&[Dynamic::COVERAGE_MODULATION_TABLE_NV])]),
    ("VkPipelineDiscardRectangleStateCreateInfoEXT", "pDiscardRectangles", &[FRAGMENT_SHADER, IsDynamic(&[Dynamic::DISCARD_RECTANGLE_EXT])]),
    ("VkPipelineMultisampleStateCreateInfo", "pSampleMask", &[IsDynamic(&[Dynamic::SAMPLE_MASK_EXT])]),
    ("VkPipelineRenderingCreateInfo", "pColorAttachmentFormats", &[HasRenderPass, VERTEX_INPUT, PRE_RASTERIZATION, FRAGMENT_SHADER, DISCARDS]),
    ("VkPipelineViewportCoarseSampleOrderStateCreateInfoNV", "pCustomSampleOrders", &[IsDynamic(&[Dynamic::VIEWPORT_COARSE_SAMPLE_ORDER_NV])]),
    ("VkPipelineViewportDepthClampControlCreateInfoEXT", "pDepthClampRange", &[Is("depthClampMode", 0), IsDynamic(&[Dynamic::from_raw(1_000_582_000)])]),
    ("VkPipelineViewportExclusiveScissorStateCreateInfoNV", "pExclusiveScissors", &[IsDynamic(&[Dynamic::EXCLUSIVE_SCISSOR_NV])]),
    ("VkPipelineViewportShadingRateImageStateCreateInfoNV", "pShadingRatePalettes", &[IsDynamic(&[Dynamic::VIEWPORT_SHADING_RATE_PALETTE_NV])]),
    ("VkPipelineViewportStateCreateInfo", "pScissors", &[IsDynamic(&[Dynamic::SCISSOR]), IsDynamic(&[Dynamic::SCISSOR_WITH_COUNT])]),
    ("VkPipelineViewportStateCreateInfo", "pViewports", &[IsDynamic(&[Dynamic::VIEWPORT]), IsDynamic(&[Dynamic::VIEWPORT_WITH_COUNT])]),
    ("VkPipelineViewportSwizzleStateCreateInfoNV", "pViewportSwizzles", &[IsDynamic(&[Dynamic::VIEWPORT_SWIZZLE_NV])]),
    ("VkPipelineViewportWScalingStateCreateInfoNV", "pViewportWScalings", &[Is("viewportWScalingEnable", 0), IsDynamic(&[Dynamic::VIEWPORT_W_SCALING_NV])]),
    ("VkRayTracingPipelineCreateInfoKHR", "basePipelineHandle", &[Always]),
    ("VkRayTracingShaderGroupCreateInfoKHR", "pShaderGroupCaptureReplayHandle", &[Always]),
    ("VkRenderingAttachmentLocationInfo", "pColorAttachmentLocations", &[HasRenderPass, FRAGMENT_SHADER, DISCARDS]),
    ("VkRenderingInputAttachmentIndexInfo", "pColorAttachmentInputIndices", &[HasRenderPass, FRAGMENT_OUTPUT, DISCARDS]),
    ("VkRenderingInputAttachmentIndexInfo", "pDepthInputAttachmentIndex", &[HasRenderPass, FRAGMENT_OUTPUT, DISCARDS]),
    ("VkRenderingInputAttachmentIndexInfo", "pStencilInputAttachmentIndex", &[HasRenderPass, FRAGMENT_OUTPUT, DISCARDS]),
    ("VkSampleLocationsInfoEXT", "pSampleLocations", &[Is("sampleLocationsEnable", 0), IsDynamic(&[Dynamic::SAMPLE_LOCATIONS_EXT])]),
];

/// Sets `member` in each structure below `node` that `wanted` accepts, and returns whether there was one.
fn set_all(node: &mut Node, wanted: &dyn Fn(&str) -> bool, member: &str, value: &Value) -> bool {
    let mut found = wanted(node.def.name) && node.def.members.iter().any(|it| it.name == member);
    // A stage's `stage` is a number, but a compute pipeline's is a structure.
    if found && node.node(member).is_none_or(|_| member != "stage") {
        set(node, member, value.clone());
    }
    let items = node.values.iter_mut().flat_map(|value| match value {
        Value::List(items) => items.as_mut_slice(),
        one => std::slice::from_mut(one),
    });
    let inner = items.filter_map(|item| match item {
        Value::Node(inner) => Some(inner),
        _ => None,
    });
    for inner in inner.chain(&mut node.chain) {
        found |= set_all(inner, wanted, member, value);
    }
    found
}

impl When {
    /// Makes the condition hold in `root`, and returns whether that was possible.
    fn apply(&self, root: &mut Node) -> bool {
        let anywhere = |root: &mut Node, member, value| set_all(root, &|_| true, member, &value);
        match self {
            Always => true,
            Is(member, number) => anywhere(root, member, Value::Number(*number)),
            HasRenderPass => anywhere(root, "renderPass", Value::Handle(Id([1; 32]))),
            Only(subsets) => {
                let library =
                    |name: &str| name == table::GRAPHICS_PIPELINE_LIBRARY_CREATE_INFO_EXT.name;
                set_all(
                    root,
                    &library,
                    "flags",
                    &Value::Number(subsets.bits().into()),
                )
            }
            IsDynamic(states) => {
                let numbers = states.iter().map(|it| Value::Number(it.as_raw() as u64));
                anywhere(
                    root,
                    "dynamicStateCount",
                    Value::Number(states.len() as u64),
                ) && anywhere(root, "pDynamicStates", Value::List(numbers.collect()))
            }
        }
    }
}

#[test]
fn every_pointer_and_handle_marked_noautovalidity_has_a_rule() {
    for (name, member) in NO_AUTO_VALIDITY {
        assert!(
            IGNORED.iter().any(|row| (row.0, row.1) == (name, member)),
            "{name}::{member}"
        );
    }
}

#[test]
fn garbage_in_an_ignored_pointer_or_handle_gives_the_same_recipe_as_null() {
    // This is below the first page that can be mapped, and above the generator's handles.
    const GARBAGE: Value = Value::Number(0x840);
    let roots =
        (0..100).flat_map(|seed| ROOTS.map(|(def, _)| structure(def, &mut Rng::with_seed(seed))));
    let roots: Vec<_> = roots.collect();
    for (name, member, conditions) in IGNORED {
        for (index, condition) in conditions.iter().enumerate() {
            // A list of no items is never read, so it would prove nothing.
            let has_member = |node: &&Node| {
                node.def.name == *name && (node.is_set(member) || matches!(condition, Always))
            };
            let mut tried = 0;
            for root in roots
                .iter()
                .filter(|root| root.descendants().iter().any(has_member))
                .take(8)
            {
                let mut root = root.clone();
                if condition.apply(&mut root) {
                    let [null, garbage] = [Value::Null, GARBAGE].map(|value| {
                        set_all(&mut root, &|it| it == *name, member, &value);
                        encoded(&root, 1)
                    });
                    assert_eq!(null, garbage, "{name}::{member}, condition {index}");
                    tried += 1;
                }
            }
            assert!(tried > 0, "{name}::{member}, condition {index}");
        }
    }
}
