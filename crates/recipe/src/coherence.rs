//! The rules of Vulkan by which a driver follows an index or a pointer without looking.
//!
//! They catch a recipe that was damaged before it had a checksum. They are not all of valid usage.

use ash::vk::{self, DynamicState as Dynamic, ShaderStageFlags as Stages};
use pipewarm_core::subsets::Subsets;

use crate::error::{Damage, ensure};
use crate::graphics::{Graphics, is_library};
use crate::node::Node;
use crate::recipe::Parts;
use crate::table::structures as table;

/// `VK_ATTACHMENT_UNUSED`, `VK_SUBPASS_EXTERNAL` and `VK_SHADER_UNUSED_KHR`.
const UNUSED: u64 = u32::MAX as u64;
/// Drivers allocate by the highest binding number.
const MAX_BINDING: u64 = 1 << 20;

pub fn check(root: &Node, parts: Parts) -> Result<(), Damage> {
    for node in root.all() {
        // Each list of handles but a layout's sets, which libraries may leave out.
        for (count, list) in [
            ("libraryCount", "pLibraries"),
            ("descriptorCount", "pImmutableSamplers"),
        ] {
            if node.def.members.iter().any(|member| member.name == list) && node.is(list) {
                ensure!(
                    node.handles(list).count() as u64 == node.number(count),
                    "{list} holds a null"
                );
            }
        }
        structure(root, node, parts)?;
    }
    Ok(())
}

fn structure(root: &Node, node: &Node, parts: Parts) -> Result<(), Damage> {
    let index = |value: u64, count: &str| {
        let count = root.number(count);
        ensure!(
            value < count || value == UNUSED,
            "{} has the index {value}, of {count}",
            node.def.name
        );
        Ok::<_, Damage>(())
    };
    let given = |member: &str| {
        ensure!(node.is(member), "{} has no {member}", node.def.name);
        Ok::<_, Damage>(())
    };
    let one_for_each = |own: &str, of_root: &str| {
        ensure!(
            !node.is(own) || node.number(own) == root.number(of_root),
            "{} has the wrong {own}",
            node.def.name
        );
        Ok::<_, Damage>(())
    };
    match node.def.name {
        "VkSamplerYcbcrConversionInfo" => given("conversion")?,
        "VkDescriptorSetLayoutBinding" => ensure!(
            node.number("binding") <= MAX_BINDING,
            "a binding's number is huge"
        ),
        "VkDescriptorSetLayoutBindingFlagsCreateInfo" => {
            one_for_each("bindingCount", "bindingCount")?
        }
        "VkDescriptorSetLayoutCreateInfo" => {
            ensure!(
                node.nodes("pBindings").count() as u64 == node.number("bindingCount"),
                "its bindings are missing"
            );
        }
        "VkRenderPassCreateInfo" | "VkRenderPassCreateInfo2" => given("subpassCount")?,
        "VkAttachmentReference" | "VkAttachmentReference2" => {
            index(node.number("attachment"), "attachmentCount")?
        }
        "VkSubpassDescription" | "VkSubpassDescription2" => {
            node.numbers("pPreserveAttachments")
                .try_for_each(|each| index(each, "attachmentCount"))?;
        }
        "VkSubpassDependency" | "VkSubpassDependency2" => {
            index(node.number("srcSubpass"), "subpassCount")?;
            index(node.number("dstSubpass"), "subpassCount")?;
        }
        "VkRenderPassMultiviewCreateInfo" => {
            one_for_each("subpassCount", "subpassCount")?;
            one_for_each("dependencyCount", "dependencyCount")?;
        }
        "VkInputAttachmentAspectReference" => {
            let subpass = root
                .nodes("pSubpasses")
                .nth(node.number("subpass") as usize);
            let inputs = subpass.map_or(0, |subpass| subpass.number("inputAttachmentCount"));
            ensure!(
                node.number("inputAttachmentIndex") < inputs,
                "an aspect is of no input attachment"
            );
        }
        "VkPipelineShaderStageCreateInfo" => {
            given("module")?;
            let name = node.bytes("pName").escape_ascii();
            ensure!(
                parts.entry_point(node).is_some(),
                "its shader has no entry point \"{name}\" for that stage"
            );
        }
        "VkSpecializationInfo" => {
            for entry in node.nodes("pMapEntries") {
                let end = entry.number("offset") + entry.number("size");
                ensure!(
                    end <= node.number("dataSize"),
                    "a specialization constant lies outside its data"
                );
            }
        }
        "VkPipelineVertexInputStateCreateInfo" => {
            let bindings: Vec<_> = node
                .nodes("pVertexBindingDescriptions")
                .take(256)
                .map(|it| it.number("binding"))
                .collect();
            for attribute in node.nodes("pVertexAttributeDescriptions") {
                ensure!(
                    bindings.contains(&attribute.number("binding")),
                    "a vertex attribute has no binding"
                );
            }
        }
        "VkPipelineColorBlendStateCreateInfo" if node.is("attachmentCount") => {
            given("pAttachments")?
        }
        "VkPipelineRenderingCreateInfo" if node.is("colorAttachmentCount") => {
            given("pColorAttachmentFormats")?
        }
        "VkRayTracingShaderGroupCreateInfoKHR" => {
            for shader in [
                "generalShader",
                "closestHitShader",
                "anyHitShader",
                "intersectionShader",
            ] {
                index(node.number(shader), "stageCount")?;
            }
        }
        "VkComputePipelineCreateInfo" => {
            given("layout")?;
            let stage = node.node("stage").map_or(0, |stage| stage.number("stage"));
            ensure!(
                stage & u64::from(Stages::ALL_GRAPHICS.as_raw()) == 0,
                "its stage is not a compute stage"
            );
        }
        "VkRayTracingPipelineCreateInfoKHR" => {
            given("layout")?;
            node.nodes("pLibraryInfo")
                .try_for_each(|list| libraries(node, list, parts))?;
        }
        "VkGraphicsPipelineCreateInfo" => graphics(Graphics(node), parts)?,
        _ => {}
    }
    Ok(())
}

fn libraries(pipeline: &Node, list: &Node, parts: Parts) -> Result<(), Damage> {
    let fits = |library: &Node| library.def == pipeline.def && is_library(library);
    ensure!(
        parts.nodes(list, "pLibraries").all(fits),
        "it links what is not a library of its kind"
    );
    Ok(())
}

fn graphics(pipeline: Graphics, parts: Parts) -> Result<(), Damage> {
    let (node, own) = (pipeline.0, pipeline.subsets());
    let given = |member: &str| {
        ensure!(node.is(member), "it has no {member}");
        Ok::<_, Damage>(())
    };
    if let Some(list) = pipeline.libraries() {
        libraries(node, list, parts)?;
    }
    ensure!(
        node.nodes("pStages").count() as u64 == node.number("stageCount"),
        "its stages are missing"
    );
    let mut stages = 0;
    for stage in node.nodes("pStages").map(|stage| stage.number("stage")) {
        ensure!(
            stage & stages == 0 && stage & !0xdf == 0,
            "it has a stage twice, or one that is not for graphics"
        );
        stages |= stage;
    }
    let has_mesh = pipeline.has_stage(Stages::MESH_EXT);
    if own.contains(Subsets::PRE_RASTERIZATION) {
        ensure!(
            has_mesh || pipeline.has_stage(Stages::VERTEX),
            "it has neither a vertex nor a mesh shader"
        );
        given("layout")?;
        // With the third extension of dynamic state, whole structures may be left out.
        let may_leave_out = pipeline
            .dynamic_states()
            .any(|state| state.as_raw() / 1000 == 1_000_455);
        if !may_leave_out {
            given("pRasterizationState")?;
            if !pipeline.discards() && !pipeline.is_dynamic(Dynamic::VIEWPORT_WITH_COUNT) {
                given("pViewportState")?;
            }
            if pipeline.has_stage(Stages::TESSELLATION_CONTROL)
                && !pipeline.is_dynamic(Dynamic::PATCH_CONTROL_POINTS_EXT)
            {
                given("pTessellationState")?;
            }
            if own.contains(Subsets::FRAGMENT_OUTPUT) && !pipeline.discards() {
                given("pMultisampleState")?;
            }
        }
        if own.contains(Subsets::VERTEX_INPUT) && !has_mesh {
            if !pipeline.is_dynamic(Dynamic::VERTEX_INPUT_EXT) {
                given("pVertexInputState")?;
            }
            if !pipeline.is_dynamic(Dynamic::PRIMITIVE_TOPOLOGY) {
                given("pInputAssemblyState")?;
            }
        }
    }
    for state in node.nodes("pViewportState") {
        let viewports = [Dynamic::VIEWPORT, Dynamic::VIEWPORT_WITH_COUNT];
        let scissors = [Dynamic::SCISSOR, Dynamic::SCISSOR_WITH_COUNT];
        for (list, dynamic) in [("pViewports", viewports), ("pScissors", scissors)] {
            ensure!(
                state.is(list) || dynamic.into_iter().any(|it| pipeline.is_dynamic(it)),
                "it has no {list}"
            );
        }
    }
    if let Some(pass) = parts.nodes(node, "renderPass").next() {
        let subpass = pass
            .nodes("pSubpasses")
            .nth(node.number("subpass") as usize);
        let subpass =
            subpass.ok_or_else(|| Damage("its render pass has no such subpass".to_owned()))?;
        blends(pipeline, subpass.number("colorAttachmentCount"))?;
    } else if let Some(rendering) = node.chained(&table::PIPELINE_RENDERING_CREATE_INFO) {
        blends(pipeline, rendering.number("colorAttachmentCount"))?;
    }
    Ok(())
}

fn blends(pipeline: Graphics, colours: u64) -> Result<(), Damage> {
    let described = pipeline
        .0
        .node("pColorBlendState")
        .map_or(colours, |state| state.number("attachmentCount"));
    let is_dynamic = pipeline.is_dynamic(vk::DynamicState::COLOR_BLEND_ENABLE_EXT);
    ensure!(
        described >= colours || is_dynamic,
        "it blends {described} of {colours} attachments"
    );
    Ok(())
}
