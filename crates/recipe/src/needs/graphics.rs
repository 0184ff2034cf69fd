//! What a graphics pipeline's fixed state needs.

use ash::vk::{DynamicState as Dynamic, FormatFeatureFlags as Uses, ShaderStageFlags as Stages};
use pipewarm_core::subsets::Subsets;

use super::list::Needs;
use super::passes::attachments;
use crate::device::limit;
use crate::graphics::{Graphics, is_library};
use crate::node::Node;
use crate::recipe::Parts;
use crate::table::structures as table;
use crate::table::support::FEATURES;

pub fn structure(needs: &mut Needs, root: &Node, node: &Node, parts: Parts) {
    if *root.def != table::GRAPHICS_PIPELINE_CREATE_INFO {
        return;
    }
    let pipeline = Graphics(root);
    let fixed = |state| !pipeline.is_dynamic(state);
    match node.def.name {
        "VkGraphicsPipelineCreateInfo" => whole(needs, pipeline, parts),
        "VkVertexInputBindingDescription" => {
            needs.at_least(
                limit!(core.max_vertex_input_bindings),
                node.number("binding") + 1,
            );
            needs.at_least(
                limit!(core.max_vertex_input_binding_stride),
                node.number("stride"),
            );
        }
        "VkVertexInputAttributeDescription" => {
            needs.at_least(
                limit!(core.max_vertex_input_attributes),
                node.number("location") + 1,
            );
            needs.at_least(
                limit!(core.max_vertex_input_attribute_offset),
                node.number("offset"),
            );
            needs.format(node.number("format"), Uses::VERTEX_BUFFER);
        }
        "VkVertexInputBindingDivisorDescription" => {
            let divisor = node.number("divisor");
            needs.at_least(
                limit!(core.max_vertex_input_bindings),
                node.number("binding") + 1,
            );
            needs.any_if(divisor != 1, "vertexAttributeInstanceRateDivisor");
            needs.any_if(divisor == 0, "vertexAttributeInstanceRateZeroDivisor");
            needs.at_least(limit!(divisor.max_vertex_attrib_divisor), divisor);
        }
        "VkPipelineInputAssemblyStateCreateInfo"
            if node.is("primitiveRestartEnable")
                && fixed(Dynamic::PRIMITIVE_TOPOLOGY)
                && fixed(Dynamic::PRIMITIVE_RESTART_ENABLE) =>
        {
            needs.any(match node.number("topology") {
                0 | 1 | 3 | 6 | 8 => "primitiveTopologyListRestart",
                10 => "primitiveTopologyPatchListRestart",
                _ => "",
            });
        }
        "VkPipelineTessellationStateCreateInfo" if fixed(Dynamic::PATCH_CONTROL_POINTS_EXT) => {
            needs.at_least(
                limit!(core.max_tessellation_patch_size),
                node.number("patchControlPoints"),
            );
        }
        "VkPipelineViewportStateCreateInfo" => {
            let count = node
                .number("viewportCount")
                .max(node.number("scissorCount"));
            needs.any_if(count > 1, "multiViewport");
            needs.at_least(limit!(core.max_viewports), count);
        }
        "VkViewport" => {
            needs.at_least(
                limit!(core.max_viewport_dimensions[0]),
                node.float("width") as u64,
            );
            needs.at_least(
                limit!(core.max_viewport_dimensions[1]),
                node.float("height").abs() as u64,
            );
            needs.any_if(
                node.float("height") < 0.0,
                "VK_VERSION_1_1|VK_KHR_maintenance1|VK_AMD_negative_viewport_height",
            );
            let is_plain = ["minDepth", "maxDepth"]
                .iter()
                .all(|end| (0.0..=1.0).contains(&node.float(end)));
            needs.any_if(!is_plain, "VK_EXT_depth_range_unrestricted");
        }
        "VkPipelineRasterizationStateCreateInfo" => {
            needs.any_if(
                fixed(Dynamic::LINE_WIDTH) && node.float("lineWidth") > 1.0,
                "wideLines",
            );
            let clamps = node.is("depthBiasEnable") && node.float("depthBiasClamp") != 0.0;
            needs.any_if(fixed(Dynamic::DEPTH_BIAS) && clamps, "depthBiasClamp");
        }
        "VkPipelineRasterizationLineStateCreateInfo" if node.is("stippledLineEnable") => {
            needs.any(match node.number("lineRasterizationMode") {
                2 => "stippledBresenhamLines",
                3 => "stippledSmoothLines",
                _ => "stippledRectangularLines",
            });
        }
        "VkPipelineRasterizationStateStreamCreateInfoEXT" => {
            needs.at_least(
                limit!(feedback.max_transform_feedback_streams),
                node.number("rasterizationStream") + 1,
            );
        }
        "VkPipelineMultisampleStateCreateInfo" if fixed(Dynamic::RASTERIZATION_SAMPLES_EXT) => {
            // With a render pass, its attachments say the rest.
            let limit = match root.chained(&table::PIPELINE_RENDERING_CREATE_INFO) {
                Some(it) if it.is("colorAttachmentCount") => {
                    limit!(bits core.framebuffer_color_sample_counts)
                }
                Some(it) if it.is("depthAttachmentFormat") => {
                    limit!(bits core.framebuffer_depth_sample_counts)
                }
                _ => limit!(bits core.framebuffer_no_attachments_sample_counts),
            };
            needs.bits(limit, node.number("rasterizationSamples"));
        }
        "VkPipelineColorBlendStateCreateInfo" => {
            needs.at_least(
                limit!(core.max_color_attachments),
                node.number("attachmentCount"),
            );
            let all = node.get("pAttachments").items();
            needs.any_if(all.iter().any(|each| *each != all[0]), "independentBlend");
        }
        "VkPipelineColorWriteCreateInfoEXT" => {
            needs.any_if(
                node.numbers("pColorWriteEnables").any(|on| on == 0),
                "colorWriteEnable",
            );
        }
        "VkPipelineFragmentShadingRateStateCreateInfoKHR"
            if fixed(Dynamic::FRAGMENT_SHADING_RATE_KHR) =>
        {
            let is_coarse = node
                .nodes("fragmentSize")
                .any(|size| size.number("width") * size.number("height") > 1);
            needs.any_if(is_coarse, "pipelineFragmentShadingRate");
            let features = [
                "primitiveFragmentShadingRate",
                "attachmentFragmentShadingRate",
            ];
            node.numbers("combinerOps")
                .zip(features)
                .for_each(|(op, feature)| needs.any_if(op != 0, feature));
        }
        _ => {}
    }
}

fn whole(needs: &mut Needs, pipeline: Graphics, parts: Parts) {
    let node = pipeline.0;
    needs.any_if(
        is_library(node) || pipeline.libraries().is_some(),
        "graphicsPipelineLibrary",
    );
    needs.any_if(
        !node.is("renderPass") && pipeline.subsets().intersects(!Subsets::VERTEX_INPUT),
        "dynamicRendering",
    );
    pipeline
        .dynamic_states()
        .for_each(|state| needs.any(third_dynamic_state(state)));

    let pass = parts.nodes(node, "renderPass").next();
    let subpass = pass.and_then(|pass| {
        pass.nodes("pSubpasses")
            .nth(node.number("subpass") as usize)
    });
    let rendering = node.chained(&table::PIPELINE_RENDERING_CREATE_INFO);
    let formats: Vec<_> = match pass.zip(subpass) {
        Some((pass, subpass)) => attachments(pass, subpass, "pColorAttachments")
            .map(|it| it.map_or(0, |it| it.number("format")))
            .collect(),
        None => rendering
            .iter()
            .flat_map(|it| it.numbers("pColorAttachmentFormats"))
            .collect(),
    };
    let blends = node
        .nodes("pColorBlendState")
        .flat_map(|state| state.nodes("pAttachments"));
    for (_, format) in blends
        .zip(formats)
        .filter(|(blend, _)| blend.is("blendEnable"))
    {
        needs.format(format, Uses::COLOR_ATTACHMENT_BLEND);
    }

    let has_views = match subpass
        .filter(|it| *it.def == table::SUBPASS_DESCRIPTION2)
        .or(rendering)
    {
        Some(it) => it.is("viewMask"),
        None => (pass.and_then(|pass| pass.chained(&table::RENDER_PASS_MULTIVIEW_CREATE_INFO)))
            .is_some_and(|views| views.numbers("pViewMasks").any(|mask| mask != 0)),
    };
    for (stage, feature) in [
        (Stages::GEOMETRY, "multiviewGeometryShader"),
        (Stages::TESSELLATION_CONTROL, "multiviewTessellationShader"),
        (Stages::MESH_EXT, "multiviewMeshShader"),
    ] {
        needs.any_if(has_views && pipeline.has_stage(stage), feature);
    }
}

/// The feature for a state of `VK_EXT_extended_dynamic_state3`, whose states and features are in one order.
fn third_dynamic_state(state: Dynamic) -> &'static str {
    const FEATURES_TYPE: i32 = 1_000_455_000;
    let place = state
        .as_raw()
        .checked_sub(Dynamic::TESSELLATION_DOMAIN_ORIGIN_EXT.as_raw());
    let place = place.and_then(|place| usize::try_from(place).ok());
    let feature = place.and_then(|mut place| {
        // But for the last three.
        place = match state {
            Dynamic::SHADING_RATE_IMAGE_ENABLE_NV => place + 2,
            Dynamic::COVERAGE_REDUCTION_MODE_NV => place - 2,
            _ => place,
        };
        FEATURES
            .iter()
            .find(|row| row.0 == FEATURES_TYPE)?
            .2
            .split(' ')
            .nth(place)
    });
    feature.unwrap_or_default()
}
