//! What render passes need, and the formats that stand in for one.

use ash::vk::FormatFeatureFlags as Uses;

use super::list::Needs;
use crate::device::limit;
use crate::node::Node;

pub fn structure(needs: &mut Needs, root: &Node, node: &Node) {
    match node.def.name {
        "VkSubpassDescription" => subpass(needs, root, node),
        "VkSubpassDescription2" => {
            subpass(needs, root, node);
            views(needs, node.number("viewMask"));
        }
        "VkRenderPassMultiviewCreateInfo" => node
            .numbers("pViewMasks")
            .for_each(|mask| views(needs, mask)),
        "VkSubpassDescriptionDepthStencilResolve" if node.is("pDepthStencilResolveAttachment") => {
            needs.bits(
                limit!(bits resolve.supported_depth_resolve_modes),
                node.number("depthResolveMode"),
            );
            needs.bits(
                limit!(bits resolve.supported_stencil_resolve_modes),
                node.number("stencilResolveMode"),
            );
        }
        "VkPipelineRenderingCreateInfo" => {
            views(needs, node.number("viewMask"));
            needs.at_least(
                limit!(core.max_color_attachments),
                node.number("colorAttachmentCount"),
            );
            node.numbers("pColorAttachmentFormats")
                .for_each(|format| needs.format(format, Uses::COLOR_ATTACHMENT));
            needs.format(
                node.number("depthAttachmentFormat"),
                Uses::DEPTH_STENCIL_ATTACHMENT,
            );
            needs.format(
                node.number("stencilAttachmentFormat"),
                Uses::DEPTH_STENCIL_ATTACHMENT,
            );
        }
        _ => {}
    }
}

/// The description of each attachment in a list of a subpass, or `None` where one is unused.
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

fn subpass(needs: &mut Needs, pass: &Node, subpass: &Node) {
    needs.at_least(
        limit!(core.max_color_attachments),
        subpass.number("colorAttachmentCount"),
    );
    let (colour, depth) = (Uses::COLOR_ATTACHMENT, Uses::DEPTH_STENCIL_ATTACHMENT);
    for (list, uses, samples) in [
        (
            "pColorAttachments",
            colour,
            Some(limit!(bits core.framebuffer_color_sample_counts)),
        ),
        (
            "pDepthStencilAttachment",
            depth,
            Some(limit!(bits core.framebuffer_depth_sample_counts)),
        ),
        ("pResolveAttachments", colour, None),
        ("pInputAttachments", colour | depth, None),
    ] {
        for attachment in attachments(pass, subpass, list).flatten() {
            needs.format(attachment.number("format"), uses);
            samples
                .iter()
                .for_each(|limit| needs.bits(*limit, attachment.number("samples")));
        }
    }
}

fn views(needs: &mut Needs, mask: u64) {
    needs.any_if(mask != 0, "multiview");
    needs.at_least(
        limit!(multiview.max_multiview_view_count),
        (u64::BITS - mask.leading_zeros()).into(),
    );
}
