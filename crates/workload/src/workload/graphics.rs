//! The state of a graphics pipeline, and the keys of its four parts.

use ash::vk;

use super::objects::{COLOR_FORMAT, DEPTH_FORMAT, Objects};
use super::variant;

/// How a graphics pipeline names its attachments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    /// With the workload's render pass.
    RenderPass,
    /// With a chained `VkPipelineRenderingCreateInfo`, which needs the `dynamicRendering` feature.
    DynamicRendering,
}

/// The format and size of position, normal, tangent, texture coordinates, joints and weights.
type VertexLayout = [(vk::Format, u32); 6];

/// A full-precision vertex layout, and a quantized one.
const VERTEX_LAYOUTS: [VertexLayout; 2] = [
    [
        (vk::Format::R32G32B32_SFLOAT, 12),
        (vk::Format::R32G32B32_SFLOAT, 12),
        (vk::Format::R32G32B32A32_SFLOAT, 16),
        (vk::Format::R32G32_SFLOAT, 8),
        (vk::Format::R16G16B16A16_UINT, 8),
        (vk::Format::R32G32B32A32_SFLOAT, 16),
    ],
    [
        (vk::Format::R32G32B32_SFLOAT, 12),
        (vk::Format::R8G8B8A8_SNORM, 4),
        (vk::Format::R8G8B8A8_SNORM, 4),
        (vk::Format::R16G16_SFLOAT, 4),
        (vk::Format::R8G8B8A8_UINT, 4),
        (vk::Format::R8G8B8A8_UNORM, 4),
    ],
];

pub(super) fn describe<R>(
    objects: &Objects,
    vertex: u32,
    fragment: u32,
    target: Target,
    f: impl FnOnce(&vk::GraphicsPipelineCreateInfo<'_>, [u64; 4]) -> R,
) -> R {
    let vertex_layout = vertex % 2;
    let double_sided = vertex % 8 == 7;
    let translucent = fragment % 5 == 4;

    // The attachments are part of the state of every part but vertex input.
    let key = |state: u32| (target as u64) << 32 | u64::from(state);
    let parts = [
        vertex_layout.into(),
        key(vertex),
        key(fragment),
        key(translucent.into()),
    ];

    let (attributes, stride) = attributes(&VERTEX_LAYOUTS[vertex_layout as usize]);
    let bindings = [vk::VertexInputBindingDescription::default().stride(stride)];
    let vertex_input = vk::PipelineVertexInputStateCreateInfo::default()
        .vertex_binding_descriptions(&bindings)
        .vertex_attribute_descriptions(&attributes);
    let assembly = vk::PipelineInputAssemblyStateCreateInfo::default()
        .topology(vk::PrimitiveTopology::TRIANGLE_LIST);

    let constants = [variant::vertex(vertex), variant::fragment(fragment)];
    let specializations = [constants[0].info(), constants[1].info()];
    let stages = [
        stage(
            vk::ShaderStageFlags::VERTEX,
            objects.vertex,
            &specializations[0],
        ),
        stage(
            vk::ShaderStageFlags::FRAGMENT,
            objects.fragment,
            &specializations[1],
        ),
    ];

    let viewport = vk::PipelineViewportStateCreateInfo::default()
        .viewport_count(1)
        .scissor_count(1);
    let dynamic = vk::PipelineDynamicStateCreateInfo::default()
        .dynamic_states(&[vk::DynamicState::VIEWPORT, vk::DynamicState::SCISSOR]);
    let rasterization = vk::PipelineRasterizationStateCreateInfo::default()
        .cull_mode(if double_sided {
            vk::CullModeFlags::NONE
        } else {
            vk::CullModeFlags::BACK
        })
        .line_width(1.0);
    let multisample = vk::PipelineMultisampleStateCreateInfo::default()
        .rasterization_samples(vk::SampleCountFlags::TYPE_1);
    let depth = vk::PipelineDepthStencilStateCreateInfo::default()
        .depth_test_enable(true)
        .depth_write_enable(!translucent)
        .depth_compare_op(vk::CompareOp::LESS_OR_EQUAL);
    let attachments = [vk::PipelineColorBlendAttachmentState::default()
        .blend_enable(translucent)
        .src_color_blend_factor(vk::BlendFactor::SRC_ALPHA)
        .dst_color_blend_factor(vk::BlendFactor::ONE_MINUS_SRC_ALPHA)
        .src_alpha_blend_factor(vk::BlendFactor::ONE)
        .dst_alpha_blend_factor(vk::BlendFactor::ONE_MINUS_SRC_ALPHA)
        .color_write_mask(vk::ColorComponentFlags::RGBA)];
    let blend = vk::PipelineColorBlendStateCreateInfo::default().attachments(&attachments);
    let mut rendering = vk::PipelineRenderingCreateInfo::default()
        .color_attachment_formats(&[COLOR_FORMAT])
        .depth_attachment_format(DEPTH_FORMAT);

    let info = vk::GraphicsPipelineCreateInfo::default()
        .stages(&stages)
        .vertex_input_state(&vertex_input)
        .input_assembly_state(&assembly)
        .viewport_state(&viewport)
        .rasterization_state(&rasterization)
        .multisample_state(&multisample)
        .depth_stencil_state(&depth)
        .color_blend_state(&blend)
        .dynamic_state(&dynamic)
        .layout(objects.graphics_layout);
    let info = match target {
        Target::RenderPass => info.render_pass(objects.render_pass),
        Target::DynamicRendering => info.push_next(&mut rendering),
    };
    f(&info, parts)
}

/// Interleaves the attributes in one buffer, and returns them with its stride.
fn attributes(layout: &VertexLayout) -> ([vk::VertexInputAttributeDescription; 6], u32) {
    let (mut location, mut offset) = (0, 0);
    let attributes = layout.map(|(format, size)| {
        let attribute = vk::VertexInputAttributeDescription {
            location,
            binding: 0,
            format,
            offset,
        };
        location += 1;
        offset += size;
        attribute
    });
    (attributes, offset)
}

pub(super) fn stage<'a>(
    stage: vk::ShaderStageFlags,
    module: vk::ShaderModule,
    specialization: &'a vk::SpecializationInfo<'a>,
) -> vk::PipelineShaderStageCreateInfo<'a> {
    vk::PipelineShaderStageCreateInfo::default()
        .stage(stage)
        .module(module)
        .name(c"main")
        .specialization_info(specialization)
}
