//! The requirements of a graphics pipeline's fixed-function state.

use ash::vk::{
    DynamicState as Dynamic, FormatFeatureFlags as Features, ShaderStageFlags as Stages,
};
use pipewarm_core::subsets::Subsets;

use super::list::Requirements;
use super::render_passes::attachments;
use crate::device::limit;
use crate::graphics::{Graphics, is_library};
use crate::node::Node;
use crate::recipe::Dependencies;
use crate::table::structures as table;
use crate::table::support::FEATURES;

pub fn structure(reqs: &mut Requirements, root: &Node, node: &Node, deps: Dependencies) {
    if *root.def != table::GRAPHICS_PIPELINE_CREATE_INFO {
        return;
    }
    let pipeline = Graphics(root);
    let is_static = |state| !pipeline.is_dynamic(state);
    match node.def.name {
        "VkGraphicsPipelineCreateInfo" => pipeline_state(reqs, pipeline, deps),
        "VkVertexInputBindingDescription" => {
            reqs.at_least(
                limit!(core.max_vertex_input_bindings),
                node.number("binding") + 1,
            );
            reqs.at_least(
                limit!(core.max_vertex_input_binding_stride),
                node.number("stride"),
            );
        }
        "VkVertexInputAttributeDescription" => {
            reqs.at_least(
                limit!(core.max_vertex_input_attributes),
                node.number("location") + 1,
            );
            reqs.at_least(
                limit!(core.max_vertex_input_attribute_offset),
                node.number("offset"),
            );
            reqs.format(node.number("format"), Features::VERTEX_BUFFER);
        }
        "VkVertexInputBindingDivisorDescription" => {
            let divisor = node.number("divisor");
            reqs.at_least(
                limit!(core.max_vertex_input_bindings),
                node.number("binding") + 1,
            );
            reqs.any_if(divisor != 1, "vertexAttributeInstanceRateDivisor");
            reqs.any_if(divisor == 0, "vertexAttributeInstanceRateZeroDivisor");
            reqs.at_least(limit!(divisor.max_vertex_attrib_divisor), divisor);
        }
        "VkPipelineInputAssemblyStateCreateInfo"
            if node.is_set("primitiveRestartEnable")
                && is_static(Dynamic::PRIMITIVE_TOPOLOGY)
                && is_static(Dynamic::PRIMITIVE_RESTART_ENABLE) =>
        {
            reqs.any(match node.number("topology") {
                0 | 1 | 3 | 6 | 8 => "primitiveTopologyListRestart",
                10 => "primitiveTopologyPatchListRestart",
                _ => "",
            });
        }
        "VkPipelineTessellationStateCreateInfo" if is_static(Dynamic::PATCH_CONTROL_POINTS_EXT) => {
            reqs.at_least(
                limit!(core.max_tessellation_patch_size),
                node.number("patchControlPoints"),
            );
        }
        "VkPipelineViewportStateCreateInfo" => {
            let count = node
                .number("viewportCount")
                .max(node.number("scissorCount"));
            reqs.any_if(count > 1, "multiViewport");
            reqs.at_least(limit!(core.max_viewports), count);
        }
        "VkViewport" => {
            reqs.at_least(
                limit!(core.max_viewport_dimensions[0]),
                node.float("width") as u64,
            );
            reqs.at_least(
                limit!(core.max_viewport_dimensions[1]),
                node.float("height").abs() as u64,
            );
            reqs.any_if(
                node.float("height") < 0.0,
                "VK_VERSION_1_1|VK_KHR_maintenance1|VK_AMD_negative_viewport_height",
            );
            let is_plain = ["minDepth", "maxDepth"]
                .iter()
                .all(|end| (0.0..=1.0).contains(&node.float(end)));
            reqs.any_if(!is_plain, "VK_EXT_depth_range_unrestricted");
        }
        "VkPipelineRasterizationStateCreateInfo" => {
            reqs.any_if(
                is_static(Dynamic::LINE_WIDTH) && node.float("lineWidth") > 1.0,
                "wideLines",
            );
            let clamps = node.is_set("depthBiasEnable") && node.float("depthBiasClamp") != 0.0;
            reqs.any_if(is_static(Dynamic::DEPTH_BIAS) && clamps, "depthBiasClamp");
        }
        "VkPipelineRasterizationLineStateCreateInfo" if node.is_set("stippledLineEnable") => {
            reqs.any(match node.number("lineRasterizationMode") {
                2 => "stippledBresenhamLines",
                3 => "stippledSmoothLines",
                _ => "stippledRectangularLines",
            });
        }
        "VkPipelineRasterizationStateStreamCreateInfoEXT" => {
            reqs.at_least(
                limit!(feedback.max_transform_feedback_streams),
                node.number("rasterizationStream") + 1,
            );
        }
        "VkPipelineMultisampleStateCreateInfo" if is_static(Dynamic::RASTERIZATION_SAMPLES_EXT) => {
            // A render pass's own requirements cover the sample counts of its attachments.
            let limit = match root.chained(&table::PIPELINE_RENDERING_CREATE_INFO) {
                Some(it) if it.is_set("colorAttachmentCount") => {
                    limit!(bits core.framebuffer_color_sample_counts)
                }
                Some(it) if it.is_set("depthAttachmentFormat") => {
                    limit!(bits core.framebuffer_depth_sample_counts)
                }
                _ => limit!(bits core.framebuffer_no_attachments_sample_counts),
            };
            reqs.bits(limit, node.number("rasterizationSamples"));
        }
        // Vulkan ignores the attachments and their count when all three states are dynamic.
        "VkPipelineColorBlendStateCreateInfo"
            if is_static(Dynamic::COLOR_BLEND_ENABLE_EXT)
                || is_static(Dynamic::COLOR_BLEND_EQUATION_EXT)
                || is_static(Dynamic::COLOR_WRITE_MASK_EXT) =>
        {
            reqs.at_least(
                limit!(core.max_color_attachments),
                node.number("attachmentCount"),
            );
            let all = node.get("pAttachments").items();
            reqs.any_if(all.iter().any(|each| *each != all[0]), "independentBlend");
        }
        "VkPipelineColorWriteCreateInfoEXT" => {
            reqs.any_if(
                node.numbers("pColorWriteEnables").any(|on| on == 0),
                "colorWriteEnable",
            );
        }
        "VkPipelineFragmentShadingRateStateCreateInfoKHR"
            if is_static(Dynamic::FRAGMENT_SHADING_RATE_KHR) =>
        {
            let is_coarse = node
                .nodes("fragmentSize")
                .any(|size| size.number("width") * size.number("height") > 1);
            reqs.any_if(is_coarse, "pipelineFragmentShadingRate");
            let features = [
                "primitiveFragmentShadingRate",
                "attachmentFragmentShadingRate",
            ];
            node.numbers("combinerOps")
                .zip(features)
                .for_each(|(op, feature)| reqs.any_if(op != 0, feature));
        }
        _ => {}
    }
}

fn pipeline_state(reqs: &mut Requirements, pipeline: Graphics, deps: Dependencies) {
    let node = pipeline.0;
    reqs.any_if(
        is_library(node) || pipeline.libraries().is_some(),
        "graphicsPipelineLibrary",
    );
    reqs.any_if(
        !node.is_set("renderPass") && pipeline.subsets().intersects(!Subsets::VERTEX_INPUT),
        "dynamicRendering",
    );
    pipeline
        .dynamic_states()
        .for_each(|state| reqs.any(dynamic_state3_feature(state)));

    let pass = deps.nodes(node, "renderPass").next();
    let subpass = pass.and_then(|pass| {
        pass.nodes("pSubpasses")
            .nth(node.number("subpass") as usize)
    });
    let rendering = node.chained(&table::PIPELINE_RENDERING_CREATE_INFO);
    let formats: Vec<_> = match pass.zip(subpass) {
        Some((pass, subpass)) => attachments(pass, subpass, "pColorAttachments")
            .map(|it| it.map_or(0, |it| it.number("format")))
            .collect(),
        None => pipeline
            .attachment_formats()
            .iter()
            .flat_map(|it| it.numbers("pColorAttachmentFormats"))
            .collect(),
    };
    let blends = node
        .nodes("pColorBlendState")
        .flat_map(|state| state.nodes("pAttachments"));
    for (_, format) in blends
        .zip(formats)
        .filter(|(blend, _)| blend.is_set("blendEnable"))
    {
        reqs.format(format, Features::COLOR_ATTACHMENT_BLEND);
    }

    let has_views = match subpass
        .filter(|it| *it.def == table::SUBPASS_DESCRIPTION2)
        .or(rendering)
    {
        Some(it) => it.is_set("viewMask"),
        None => (pass.and_then(|pass| pass.chained(&table::RENDER_PASS_MULTIVIEW_CREATE_INFO)))
            .is_some_and(|views| views.numbers("pViewMasks").any(|mask| mask != 0)),
    };
    for (stage, feature) in [
        (Stages::GEOMETRY, "multiviewGeometryShader"),
        (Stages::TESSELLATION_CONTROL, "multiviewTessellationShader"),
        (Stages::MESH_EXT, "multiviewMeshShader"),
    ] {
        reqs.any_if(has_views && pipeline.has_stage(stage), feature);
    }
}

/// The feature that a state of `VK_EXT_extended_dynamic_state3` requires. Its states and features have the same order.
fn dynamic_state3_feature(state: Dynamic) -> &'static str {
    const FEATURES_TYPE: i32 = 1_000_455_000;
    let index = state
        .as_raw()
        .checked_sub(Dynamic::TESSELLATION_DOMAIN_ORIGIN_EXT.as_raw());
    let index = index.and_then(|index| usize::try_from(index).ok());
    let feature = index.and_then(|mut index| {
        // The last three features are in a different order from their states.
        index = match state {
            Dynamic::SHADING_RATE_IMAGE_ENABLE_NV => index + 2,
            Dynamic::COVERAGE_REDUCTION_MODE_NV => index - 2,
            _ => index,
        };
        FEATURES
            .iter()
            .find(|row| row.0 == FEATURES_TYPE)?
            .2
            .split(' ')
            .nth(index)
    });
    feature.unwrap_or_default()
}
