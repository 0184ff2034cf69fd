//! The requirements of render passes and of dynamic rendering.

use ash::vk::FormatFeatureFlags as Features;

use super::list::Requirements;
use crate::device::limit;
use crate::node::Node;

/// `VK_ATTACHMENT_UNUSED`
const UNUSED: u64 = u32::MAX as u64;

pub fn structure(reqs: &mut Requirements, root: &Node, node: &Node) {
    match node.def.name {
        "VkSubpassDescription" => subpass(reqs, root, node),
        "VkSubpassDescription2" => {
            subpass(reqs, root, node);
            views(reqs, node.number("viewMask"));
        }
        "VkRenderPassMultiviewCreateInfo" => node
            .numbers("pViewMasks")
            .for_each(|mask| views(reqs, mask)),
        "VkSubpassDescriptionDepthStencilResolve"
            if node.is_set("pDepthStencilResolveAttachment") =>
        {
            reqs.bits(
                limit!(bits resolve.supported_depth_resolve_modes),
                node.number("depthResolveMode"),
            );
            reqs.bits(
                limit!(bits resolve.supported_stencil_resolve_modes),
                node.number("stencilResolveMode"),
            );
        }
        "VkFragmentShadingRateAttachmentInfoKHR" => {
            let mut reference = node.nodes("pFragmentShadingRateAttachment");
            reqs.any_if(
                reference.any(|it| it.number("attachment") != UNUSED),
                "attachmentFragmentShadingRate",
            );
        }
        // Without the feature, Vulkan allows only the default mapping in these two.
        "VkRenderingAttachmentLocationInfo" => {
            let mut locations = node.numbers("pColorAttachmentLocations").zip(0..);
            reqs.any_if(
                locations.any(|(location, index)| location != index),
                "dynamicRenderingLocalRead",
            );
        }
        "VkRenderingInputAttachmentIndexInfo" => {
            let lists = [
                "pColorAttachmentInputIndices",
                "pDepthInputAttachmentIndex",
                "pStencilInputAttachmentIndex",
            ];
            let mut indices = lists.iter().flat_map(|list| node.numbers(list));
            reqs.any_if(
                indices.any(|index| index != UNUSED),
                "dynamicRenderingLocalRead",
            );
        }
        "VkPipelineRenderingCreateInfo" | "VkCustomResolveCreateInfoEXT" => {
            if node.def.name == "VkPipelineRenderingCreateInfo" {
                views(reqs, node.number("viewMask"));
            }
            reqs.at_least(
                limit!(core.max_color_attachments),
                node.number("colorAttachmentCount"),
            );
            node.numbers("pColorAttachmentFormats")
                .for_each(|format| reqs.format(format, Features::COLOR_ATTACHMENT));
            reqs.format(
                node.number("depthAttachmentFormat"),
                Features::DEPTH_STENCIL_ATTACHMENT,
            );
            reqs.format(
                node.number("stencilAttachmentFormat"),
                Features::DEPTH_STENCIL_ATTACHMENT,
            );
        }
        _ => {}
    }
}

/// The description of each attachment in one of a subpass's lists, or `None` for `VK_ATTACHMENT_UNUSED`.
pub fn attachments<'a>(
    pass: &'a Node,
    subpass: &'a Node,
    list: &str,
) -> impl Iterator<Item = Option<&'a Node>> + use<'a> {
    let all = pass.get("pAttachments").items();
    subpass
        .nodes(list)
        .map(|reference| all.get(reference.number("attachment") as usize)?.node())
}

fn subpass(reqs: &mut Requirements, pass: &Node, subpass: &Node) {
    reqs.at_least(
        limit!(core.max_color_attachments),
        subpass.number("colorAttachmentCount"),
    );
    let (color, depth) = (
        Features::COLOR_ATTACHMENT,
        Features::DEPTH_STENCIL_ATTACHMENT,
    );
    for (list, uses, samples) in [
        (
            "pColorAttachments",
            color,
            Some(limit!(bits core.framebuffer_color_sample_counts)),
        ),
        (
            "pDepthStencilAttachment",
            depth,
            Some(limit!(bits core.framebuffer_depth_sample_counts)),
        ),
        ("pResolveAttachments", color, None),
        ("pInputAttachments", color | depth, None),
    ] {
        for attachment in attachments(pass, subpass, list).flatten() {
            reqs.format(attachment.number("format"), uses);
            if let Some(limit) = samples {
                reqs.bits(limit, attachment.number("samples"));
            }
        }
    }
}

fn views(reqs: &mut Requirements, mask: u64) {
    reqs.any_if(mask != 0, "multiview");
    reqs.at_least(
        limit!(multiview.max_multiview_view_count),
        (u64::BITS - mask.leading_zeros()).into(),
    );
}
