//! Derives what a recipe requires of a device.
//!
//! The table gives the version or extension of each structure and value. It does not link members to
//! features, limits or formats, so those rules are written by hand in this module.

mod graphics;
mod layouts;
mod list;
mod render_passes;
mod shaders;

pub(crate) use list::Requirements;

use ash::vk;

use crate::node::{Node, Value};
use crate::recipe::{Body, Dependencies, Recipe};
use crate::schema::{Type, Values};
use crate::table::structures as table;

/// `VK_SHADER_STAGE_ALL` and `VK_SPIRV_RESOURCE_TYPE_ALL_EXT` are valid, although they have bits that mean nothing yet.
const ALL_BITS: u64 = 0x7fff_ffff;

/// The feature that each of these structures requires.
#[rustfmt::skip]
const BY_STRUCTURE: &[(&str, &str)] = &[
    ("VkSamplerYcbcrConversionCreateInfo", "samplerYcbcrConversion"),
    ("VkSamplerBorderColorComponentMappingCreateInfoEXT", "borderColorSwizzle"),
    ("VkGraphicsPipelineLibraryCreateInfoEXT", "graphicsPipelineLibrary"),
    ("VkGraphicsPipelineShaderGroupsCreateInfoNV", "deviceGeneratedCommands"),
    ("VkPipelineRasterizationDepthClipStateCreateInfoEXT", "depthClipEnable"),
    ("VkPipelineRasterizationStateStreamCreateInfoEXT", "geometryStreams"),
    ("VkPipelineViewportDepthClampControlCreateInfoEXT", "depthClampControl"),
    ("VkRayTracingPipelineCreateInfoKHR", "rayTracingPipeline"),
    ("VkMemoryBarrier2", "synchronization2"),
];

/// The feature that each of these members requires when it is not 0.
#[rustfmt::skip]
const BY_MEMBER: &[(&str, &str)] = &[
    ("anisotropyEnable", "samplerAnisotropy"),
    ("depthClampEnable", "depthClamp"),
    ("depthBoundsTestEnable", "depthBounds"),
    ("sampleShadingEnable", "sampleRateShading"),
    ("alphaToOneEnable", "alphaToOne"),
    ("logicOpEnable", "logicOp"),
    ("negativeOneToOne", "depthClipControl"),
    ("provokingVertexMode", "provokingVertexLast"),
    ("depthBiasExact", "depthBiasExact"),
    ("multisampledRenderToSingleSampledEnable", "multisampledRenderToSingleSampled"),
    ("representativeFragmentTestEnable", "representativeFragmentTest"),
    ("shadingRateImageEnable", "shadingRateImage"),
    ("exclusiveScissorCount", "exclusiveScissor"),
    ("reductionMode", "samplerFilterMinmax"),
    ("storageBuffers", "pipelineRobustness"),
    ("uniformBuffers", "pipelineRobustness"),
    ("vertexInputs", "pipelineRobustness"),
    ("images", "pipelineRobustness"),
    ("customResolve", "customResolve"),
];

/// The feature that a range of an enumeration's values, or of bit positions, requires.
#[rustfmt::skip]
const BY_VALUE: &[(&str, i32, i32, &str)] = &[
    ("VkBlendFactor", 15, 18, "dualSrcBlend"),
    ("VkPolygonMode", 1, 2, "fillModeNonSolid"),
    ("VkPrimitiveTopology", 6, 9, "geometryShader"),
    ("VkPrimitiveTopology", 10, 10, "tessellationShader"),
    ("VkSamplerAddressMode", 4, 4, "samplerMirrorClampToEdge"),
    ("VkBorderColor", 1_000_287_003, 1_000_287_004, "customBorderColors"),
    ("VkSamplerCreateFlagBits", 2, 2, "nonSeamlessCubeMap"),
    ("VkSamplerCreateFlagBits", 3, 3, "descriptorBufferCaptureReplay"),
    ("VkDescriptorType", 1_000_138_000, 1_000_138_000, "inlineUniformBlock"),
    ("VkDescriptorType", 1_000_150_000, 1_000_150_000, "accelerationStructure"),
    ("VkDescriptorType", 1_000_351_000, 1_000_351_000, "mutableDescriptorType"),
    ("VkDescriptorBindingFlagBits", 1, 1, "descriptorBindingUpdateUnusedWhilePending"),
    ("VkDescriptorBindingFlagBits", 2, 2, "descriptorBindingPartiallyBound"),
    ("VkDescriptorBindingFlagBits", 3, 3, "descriptorBindingVariableDescriptorCount"),
    ("VkDescriptorSetLayoutCreateFlagBits", 0, 0, "pushDescriptor"),
    ("VkDescriptorSetLayoutCreateFlagBits", 4, 5, "descriptorBuffer"),
    ("VkImageLayout", 1_000_241_000, 1_000_241_003, "separateDepthStencilLayouts"),
    ("VkImageLayout", 1_000_314_000, 1_000_314_001, "synchronization2"),
    ("VkImageLayout", 1_000_232_000, 1_000_232_000, "dynamicRenderingLocalRead"),
    ("VkImageLayout", 1_000_339_000, 1_000_339_000, "attachmentFeedbackLoopLayout"),
    ("VkPipelineStageFlagBits", 4, 5, "tessellationShader"),
    ("VkPipelineStageFlagBits", 6, 6, "geometryShader"),
    ("VkLineRasterizationMode", 1, 1, "rectangularLines"),
    ("VkLineRasterizationMode", 2, 2, "bresenhamLines"),
    ("VkLineRasterizationMode", 3, 3, "smoothLines"),
    ("VkPipelineShaderStageCreateFlagBits", 0, 0, "subgroupSizeControl"),
    ("VkPipelineShaderStageCreateFlagBits", 1, 1, "computeFullSubgroups"),
    ("VkShaderCreateFlagBitsEXT", 1, 1, "subgroupSizeControl"),
    ("VkShaderCreateFlagBitsEXT", 2, 2, "computeFullSubgroups"),
    ("VkShaderCreateFlagBitsEXT", 5, 5, "attachmentFragmentShadingRate"),
    ("VkShaderCreateFlagBitsEXT", 6, 6, "fragmentDensityMap"),
    ("VkShaderCreateFlagBitsEXT", 7, 7, "deviceGeneratedCommands"),
    ("VkShaderCreateFlagBitsEXT", 10, 10, "descriptorHeap"),
    ("VkPipelineColorBlendStateCreateFlagBits", 0, 0, "rasterizationOrderColorAttachmentAccess"),
    ("VkPipelineDepthStencilStateCreateFlagBits", 0, 0, "rasterizationOrderDepthAttachmentAccess"),
    ("VkPipelineDepthStencilStateCreateFlagBits", 1, 1, "rasterizationOrderStencilAttachmentAccess"),
    ("VkDynamicState", 1_000_267_000, 1_000_267_011, "VK_VERSION_1_3|extendedDynamicState"),
    ("VkDynamicState", 1_000_352_000, 1_000_352_000, "vertexInputDynamicState"),
    ("VkDynamicState", 1_000_377_000, 1_000_377_000, "extendedDynamicState2PatchControlPoints"),
    ("VkDynamicState", 1_000_377_001, 1_000_377_002, "VK_VERSION_1_3|extendedDynamicState2"),
    ("VkDynamicState", 1_000_377_003, 1_000_377_003, "extendedDynamicState2LogicOp"),
    ("VkDynamicState", 1_000_377_004, 1_000_377_004, "VK_VERSION_1_3|extendedDynamicState2"),
    ("VkDynamicState", 1_000_381_000, 1_000_381_000, "colorWriteEnable"),
    ("VkDynamicState", 1_000_524_000, 1_000_524_000, "attachmentFeedbackLoopDynamicState"),
];

impl Requirements {
    pub fn add_recipe(&mut self, recipe: &Recipe, deps: Dependencies) {
        let root = match &recipe.body {
            Body::Info(root) => root,
            Body::Code(_, module) => return shaders::module(self, module),
        };
        for node in root.descendants() {
            self.add_members(root, node);
            layouts::structure(self, node, deps);
            render_passes::structure(self, root, node);
            shaders::structure(self, node, deps);
            graphics::structure(self, root, node, deps);
        }
    }

    fn add_members(&mut self, root: &Node, node: &Node) {
        self.any(node.def.requires);
        for row in BY_STRUCTURE.iter().filter(|row| row.0 == node.def.name) {
            self.any(row.1);
        }
        for (member, value) in node.def.members.iter().zip(&node.values) {
            if is_disabled(root, node, member.name) {
                continue;
            }
            for number in value.items().iter().filter_map(Value::number) {
                if number != 0 {
                    for row in BY_MEMBER.iter().filter(|row| row.0 == member.name) {
                        self.any(row.1);
                    }
                }
                match member.ty {
                    Type::Enum(values) => self.add_value(values, number as i32),
                    Type::Flags(_)
                        if matches!(member.name, "stageFlags" | "resourceMask")
                            && number == ALL_BITS => {}
                    Type::Flags(values) | Type::Flags64(values) => {
                        (0..64)
                            .filter(|bit| number >> bit & 1 == 1)
                            .for_each(|bit| self.add_value(values, bit));
                    }
                    _ => {}
                }
            }
        }
    }

    fn add_value(&mut self, values: &Values, value: i32) {
        match values.requires(value) {
            Some(reqs) => self.any(reqs),
            None if values.name.contains("Flag") => {
                self.unknown(format!("bit {value} of {}", values.name))
            }
            None => self.unknown(format!("the {} {value}", values.name)),
        }
        let rows = BY_VALUE
            .iter()
            .filter(|row| (row.1..=row.2).contains(&value) && row.0 == values.name);
        rows.for_each(|row| self.any(row.3));
    }
}

/// Whether Vulkan ignores this member, which may then hold any value.
fn is_disabled(root: &Node, node: &Node, member: &str) -> bool {
    const CLAMP_TO_BORDER: u64 = 3;
    match (node.def.name, member) {
        ("VkSamplerCreateInfo", "compareOp") => !node.is_set("compareEnable"),
        ("VkSamplerCreateInfo", "borderColor") => ["addressModeU", "addressModeV", "addressModeW"]
            .iter()
            .all(|mode| node.number(mode) != CLAMP_TO_BORDER),
        ("VkPipelineColorBlendStateCreateInfo", "logicOp") => !node.is_set("logicOpEnable"),
        ("VkAttachmentReference" | "VkAttachmentReference2", _)
            if node.number("attachment") == u64::from(vk::ATTACHMENT_UNUSED) =>
        {
            true
        }
        ("VkAttachmentReference2", "aspectMask") => {
            let mut inputs = root
                .nodes("pSubpasses")
                .flat_map(|subpass| subpass.nodes("pInputAttachments"));
            !inputs.any(|input| std::ptr::eq(input, node))
        }
        (
            "VkSubpassDependency2",
            "srcStageMask" | "dstStageMask" | "srcAccessMask" | "dstAccessMask",
        ) => node.chained(&table::MEMORY_BARRIER2).is_some(),
        _ => false,
    }
}
