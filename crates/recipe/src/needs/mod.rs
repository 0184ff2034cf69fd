//! What a recipe needs of a device.
//!
//! The table says which version or extension each structure and value came with. It does not say
//! which feature, limit or format goes with which member: that is in the files beside this one.

mod graphics;
mod layouts;
mod list;
mod passes;
mod shaders;

pub(crate) use list::Needs;

use crate::node::{Node, Value};
use crate::recipe::{Body, Parts, Recipe};
use crate::schema::{Type, Values};

/// `VK_SHADER_STAGE_ALL`, which has bits that no stage has yet.
const ALL_STAGES: u64 = 0x7fff_ffff;

/// The feature that a structure needs by being there.
const BY_STRUCTURE: &[(&str, &str)] = &[
    (
        "VkSamplerYcbcrConversionCreateInfo",
        "samplerYcbcrConversion",
    ),
    (
        "VkSamplerBorderColorComponentMappingCreateInfoEXT",
        "borderColorSwizzle",
    ),
    ("VkSamplerReductionModeCreateInfo", "samplerFilterMinmax"),
    (
        "VkGraphicsPipelineLibraryCreateInfoEXT",
        "graphicsPipelineLibrary",
    ),
    (
        "VkGraphicsPipelineShaderGroupsCreateInfoNV",
        "deviceGeneratedCommands",
    ),
    ("VkPipelineCreateFlags2CreateInfo", "maintenance5"),
    ("VkPipelineRobustnessCreateInfo", "pipelineRobustness"),
    (
        "VkPipelineRasterizationDepthClipStateCreateInfoEXT",
        "depthClipEnable",
    ),
    (
        "VkPipelineRasterizationStateStreamCreateInfoEXT",
        "geometryStreams",
    ),
    (
        "VkPipelineViewportDepthClampControlCreateInfoEXT",
        "depthClampControl",
    ),
    (
        "VkRenderingAttachmentLocationInfo",
        "dynamicRenderingLocalRead",
    ),
    (
        "VkRenderingInputAttachmentIndexInfo",
        "dynamicRenderingLocalRead",
    ),
    ("VkRayTracingPipelineCreateInfoKHR", "rayTracingPipeline"),
    ("VkMemoryBarrier2", "synchronization2"),
    (
        "VkFragmentShadingRateAttachmentInfoKHR",
        "attachmentFragmentShadingRate",
    ),
];

/// The feature that a member needs unless it is 0.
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
    (
        "multisampledRenderToSingleSampledEnable",
        "multisampledRenderToSingleSampled",
    ),
    (
        "representativeFragmentTestEnable",
        "representativeFragmentTest",
    ),
    ("shadingRateImageEnable", "shadingRateImage"),
    ("exclusiveScissorCount", "exclusiveScissor"),
];

/// The feature that some values of an enumeration need, or some positions of bits.
const BY_VALUE: &[(&str, i32, i32, &str)] = &[
    ("VkBlendFactor", 15, 18, "dualSrcBlend"),
    ("VkPolygonMode", 1, 2, "fillModeNonSolid"),
    ("VkPrimitiveTopology", 6, 9, "geometryShader"),
    ("VkPrimitiveTopology", 10, 10, "tessellationShader"),
    ("VkSamplerAddressMode", 4, 4, "samplerMirrorClampToEdge"),
    (
        "VkBorderColor",
        1_000_287_003,
        1_000_287_004,
        "customBorderColors",
    ),
    ("VkSamplerCreateFlagBits", 2, 2, "nonSeamlessCubeMap"),
    (
        "VkSamplerCreateFlagBits",
        3,
        3,
        "descriptorBufferCaptureReplay",
    ),
    (
        "VkDescriptorType",
        1_000_138_000,
        1_000_138_000,
        "inlineUniformBlock",
    ),
    (
        "VkDescriptorType",
        1_000_150_000,
        1_000_150_000,
        "accelerationStructure",
    ),
    (
        "VkDescriptorType",
        1_000_351_000,
        1_000_351_000,
        "mutableDescriptorType",
    ),
    (
        "VkDescriptorBindingFlagBits",
        1,
        1,
        "descriptorBindingUpdateUnusedWhilePending",
    ),
    (
        "VkDescriptorBindingFlagBits",
        2,
        2,
        "descriptorBindingPartiallyBound",
    ),
    (
        "VkDescriptorBindingFlagBits",
        3,
        3,
        "descriptorBindingVariableDescriptorCount",
    ),
    (
        "VkDescriptorSetLayoutCreateFlagBits",
        0,
        0,
        "pushDescriptor",
    ),
    (
        "VkDescriptorSetLayoutCreateFlagBits",
        4,
        5,
        "descriptorBuffer",
    ),
    (
        "VkImageLayout",
        1_000_241_000,
        1_000_241_003,
        "separateDepthStencilLayouts",
    ),
    (
        "VkImageLayout",
        1_000_314_000,
        1_000_314_001,
        "synchronization2",
    ),
    (
        "VkImageLayout",
        1_000_232_000,
        1_000_232_000,
        "dynamicRenderingLocalRead",
    ),
    (
        "VkImageLayout",
        1_000_339_000,
        1_000_339_000,
        "attachmentFeedbackLoopLayout",
    ),
    ("VkPipelineStageFlagBits", 4, 5, "tessellationShader"),
    ("VkPipelineStageFlagBits", 6, 6, "geometryShader"),
    ("VkLineRasterizationMode", 1, 1, "rectangularLines"),
    ("VkLineRasterizationMode", 2, 2, "bresenhamLines"),
    ("VkLineRasterizationMode", 3, 3, "smoothLines"),
    (
        "VkPipelineShaderStageCreateFlagBits",
        0,
        0,
        "subgroupSizeControl",
    ),
    (
        "VkPipelineShaderStageCreateFlagBits",
        1,
        1,
        "computeFullSubgroups",
    ),
    (
        "VkPipelineColorBlendStateCreateFlagBits",
        0,
        0,
        "rasterizationOrderColorAttachmentAccess",
    ),
    (
        "VkPipelineDepthStencilStateCreateFlagBits",
        0,
        0,
        "rasterizationOrderDepthAttachmentAccess",
    ),
    (
        "VkPipelineDepthStencilStateCreateFlagBits",
        1,
        1,
        "rasterizationOrderStencilAttachmentAccess",
    ),
    (
        "VkDynamicState",
        1_000_267_000,
        1_000_267_011,
        "VK_VERSION_1_3|extendedDynamicState",
    ),
    (
        "VkDynamicState",
        1_000_352_000,
        1_000_352_000,
        "vertexInputDynamicState",
    ),
    (
        "VkDynamicState",
        1_000_377_000,
        1_000_377_000,
        "extendedDynamicState2PatchControlPoints",
    ),
    (
        "VkDynamicState",
        1_000_377_001,
        1_000_377_002,
        "VK_VERSION_1_3|extendedDynamicState2",
    ),
    (
        "VkDynamicState",
        1_000_377_003,
        1_000_377_003,
        "extendedDynamicState2LogicOp",
    ),
    (
        "VkDynamicState",
        1_000_377_004,
        1_000_377_004,
        "VK_VERSION_1_3|extendedDynamicState2",
    ),
    (
        "VkDynamicState",
        1_000_381_000,
        1_000_381_000,
        "colorWriteEnable",
    ),
    (
        "VkDynamicState",
        1_000_524_000,
        1_000_524_000,
        "attachmentFeedbackLoopDynamicState",
    ),
];

impl Needs {
    pub fn of_recipe(&mut self, recipe: &Recipe, parts: Parts) {
        let root = match &recipe.body {
            Body::Info(root) => root,
            Body::Code(_, module) => return shaders::module(self, module),
        };
        for node in root.all() {
            self.of_values(node);
            layouts::structure(self, node, parts);
            passes::structure(self, root, node);
            shaders::structure(self, node, parts);
            graphics::structure(self, root, node, parts);
        }
    }

    fn of_values(&mut self, node: &Node) {
        self.any(node.def.needs);
        BY_STRUCTURE
            .iter()
            .filter(|row| row.0 == node.def.name)
            .for_each(|row| self.any(row.1));
        for (member, value) in node.def.members.iter().zip(&node.values) {
            if is_unread(node, member.name) {
                continue;
            }
            for number in value.items().iter().filter_map(Value::number) {
                if number != 0 {
                    BY_MEMBER
                        .iter()
                        .filter(|row| row.0 == member.name)
                        .for_each(|row| self.any(row.1));
                }
                match member.ty {
                    Type::Enum(values) => self.of_value(values, number as i32),
                    Type::Flags(_) if member.name == "stageFlags" && number == ALL_STAGES => {}
                    Type::Flags(values) | Type::Flags64(values) => {
                        (0..64)
                            .filter(|bit| number >> bit & 1 == 1)
                            .for_each(|bit| self.of_value(values, bit));
                    }
                    _ => {}
                }
            }
        }
    }

    fn of_value(&mut self, values: &Values, value: i32) {
        match values.needs(value) {
            Some(needs) => self.any(needs),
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

/// Values that may be anything while another turns them off.
fn is_unread(node: &Node, member: &str) -> bool {
    const CLAMP_TO_BORDER: u64 = 3;
    match (node.def.name, member) {
        ("VkSamplerCreateInfo", "compareOp") => !node.is("compareEnable"),
        ("VkSamplerCreateInfo", "borderColor") => ["addressModeU", "addressModeV", "addressModeW"]
            .iter()
            .all(|mode| node.number(mode) != CLAMP_TO_BORDER),
        ("VkPipelineColorBlendStateCreateInfo", "logicOp") => !node.is("logicOpEnable"),
        _ => false,
    }
}
