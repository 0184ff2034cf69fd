//! Validates the indices and pointers that a driver follows without checking them.
//!
//! These checks catch a recipe that was damaged before it got its checksum. They are only part of valid usage.

use ash::vk::{self, DynamicState as Dynamic, ShaderStageFlags as Stages};
use pipewarm_ash::internal::CAPTURE_DATA;
use pipewarm_core::subsets::Subsets;

use crate::error::{DecodeError, ensure};
use crate::graphics::{Graphics, flags, is_library, uses_descriptor_heaps};
use crate::node::Node;
use crate::recipe::Dependencies;
use crate::shader_objects;

/// `VK_ATTACHMENT_UNUSED`, `VK_SUBPASS_EXTERNAL` and `VK_SHADER_UNUSED_KHR`.
const UNUSED: u64 = u32::MAX as u64;
/// Drivers allocate an array up to the highest binding number, so a huge one exhausts memory.
const MAX_BINDING: u64 = 1 << 20;

pub fn check(root: &Node, deps: Dependencies) -> Result<(), DecodeError> {
    for node in root.descendants() {
        // These handle arrays must not hold a null. `pSetLayouts` is not listed, since it may for a library.
        for (count, list) in [
            ("libraryCount", "pLibraries"),
            ("descriptorCount", "pImmutableSamplers"),
        ] {
            if node.def.members.iter().any(|member| member.name == list) && node.is_set(list) {
                ensure!(
                    node.handles(list).count() as u64 == node.number(count),
                    "{list} holds a null"
                );
            }
        }
        structure(root, node, deps)?;
    }
    Ok(())
}

fn structure(root: &Node, node: &Node, deps: Dependencies) -> Result<(), DecodeError> {
    let check_index = |value: u64, count: &str| {
        let count = root.number(count);
        ensure!(
            value < count || value == UNUSED,
            "{} has the index {value}, of {count}",
            node.def.name
        );
        Ok::<_, DecodeError>(())
    };
    let require = |member: &str| {
        ensure!(node.is_set(member), "{} has no {member}", node.def.name);
        Ok::<_, DecodeError>(())
    };
    let same_count = |own: &str, of_root: &str| {
        ensure!(
            !node.is_set(own) || node.number(own) == root.number(of_root),
            "{} has the wrong {own}",
            node.def.name
        );
        Ok::<_, DecodeError>(())
    };
    match node.def.name {
        "VkSamplerYcbcrConversionInfo" => require("conversion")?,
        "VkDescriptorSetLayoutBinding" => ensure!(
            node.number("binding") <= MAX_BINDING,
            "a binding's number is huge"
        ),
        "VkDescriptorSetLayoutBindingFlagsCreateInfo" => {
            same_count("bindingCount", "bindingCount")?
        }
        "VkDescriptorSetLayoutCreateInfo" => {
            ensure!(
                node.nodes("pBindings").count() as u64 == node.number("bindingCount"),
                "its bindings are missing"
            );
        }
        "VkRenderPassCreateInfo" | "VkRenderPassCreateInfo2" => require("subpassCount")?,
        "VkAttachmentReference" | "VkAttachmentReference2" => {
            check_index(node.number("attachment"), "attachmentCount")?
        }
        "VkSubpassDescription" | "VkSubpassDescription2" => {
            node.numbers("pPreserveAttachments")
                .try_for_each(|each| check_index(each, "attachmentCount"))?;
        }
        "VkSubpassDependency" | "VkSubpassDependency2" => {
            check_index(node.number("srcSubpass"), "subpassCount")?;
            check_index(node.number("dstSubpass"), "subpassCount")?;
        }
        "VkRenderPassMultiviewCreateInfo" => {
            same_count("subpassCount", "subpassCount")?;
            same_count("dependencyCount", "dependencyCount")?;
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
            require("module")?;
            let name = node.bytes("pName").escape_ascii();
            ensure!(
                deps.entry_point(node).is_some(),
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
        "VkPipelineColorBlendStateCreateInfo" if node.is_set("attachmentCount") => {
            require("pAttachments")?
        }
        "VkPipelineRenderingCreateInfo" | "VkCustomResolveCreateInfoEXT"
            if node.is_set("colorAttachmentCount") =>
        {
            require("pColorAttachmentFormats")?
        }
        "VkRayTracingShaderGroupCreateInfoKHR" => {
            for shader in [
                "generalShader",
                "closestHitShader",
                "anyHitShader",
                "intersectionShader",
            ] {
                check_index(node.number(shader), "stageCount")?;
            }
        }
        "VkComputePipelineCreateInfo" => {
            common(node, true)?;
            let stage = node.node("stage").map_or(0, |stage| stage.number("stage"));
            ensure!(
                stage & u64::from(Stages::ALL_GRAPHICS.as_raw()) == 0,
                "its stage is not a compute stage"
            );
        }
        "VkRayTracingPipelineCreateInfoKHR" => {
            common(node, true)?;
            node.nodes("pLibraryInfo")
                .try_for_each(|list| libraries(node, list, deps))?;
        }
        "VkGraphicsPipelineCreateInfo" => graphics(Graphics(node), deps)?,
        "vkCreateShadersEXT" => shader_objects::validate(node)?,
        _ => {}
    }
    Ok(())
}

/// The checks that are the same for every kind of pipeline.
fn common(pipeline: &Node, has_shaders: bool) -> Result<(), DecodeError> {
    ensure!(
        !has_shaders || pipeline.is_set("layout") || uses_descriptor_heaps(pipeline),
        "it has no layout"
    );
    // The encoder drops this flag, and replay always passes a cache.
    ensure!(
        flags(pipeline) & CAPTURE_DATA.as_raw() == 0,
        "it captures pipeline binaries, which is invalid with a cache"
    );
    Ok(())
}

fn libraries(pipeline: &Node, list: &Node, deps: Dependencies) -> Result<(), DecodeError> {
    let is_compatible = |library: &Node| library.def == pipeline.def && is_library(library);
    ensure!(
        deps.nodes(list, "pLibraries").all(is_compatible),
        "it links what is not a library of its kind"
    );
    Ok(())
}

fn graphics(pipeline: Graphics, deps: Dependencies) -> Result<(), DecodeError> {
    let (node, own) = (pipeline.0, pipeline.subsets());
    let require = |member: &str| {
        ensure!(node.is_set(member), "it has no {member}");
        Ok::<_, DecodeError>(())
    };
    common(node, own.contains(Subsets::PRE_RASTERIZATION))?;
    if let Some(list) = pipeline.libraries() {
        libraries(node, list, deps)?;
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

        // `VK_EXT_extended_dynamic_state3` allows whole state structures to be null.
        let may_be_null = pipeline
            .dynamic_states()
            .any(|state| state.as_raw() / 1000 == 1_000_455);
        if !may_be_null {
            require("pRasterizationState")?;
            if !pipeline.discards() && !pipeline.is_dynamic(Dynamic::VIEWPORT_WITH_COUNT) {
                require("pViewportState")?;
            }
            if pipeline.has_stage(Stages::TESSELLATION_CONTROL)
                && !pipeline.is_dynamic(Dynamic::PATCH_CONTROL_POINTS_EXT)
            {
                require("pTessellationState")?;
            }
            if own.contains(Subsets::FRAGMENT_OUTPUT) && !pipeline.discards() {
                require("pMultisampleState")?;
            }
        }
        if own.contains(Subsets::VERTEX_INPUT) && !has_mesh {
            if !pipeline.is_dynamic(Dynamic::VERTEX_INPUT_EXT) {
                require("pVertexInputState")?;
            }
            if !pipeline.is_dynamic(Dynamic::PRIMITIVE_TOPOLOGY) {
                require("pInputAssemblyState")?;
            }
        }
    }
    for state in node.nodes("pViewportState") {
        let viewports = [Dynamic::VIEWPORT, Dynamic::VIEWPORT_WITH_COUNT];
        let scissors = [Dynamic::SCISSOR, Dynamic::SCISSOR_WITH_COUNT];
        for (list, dynamic) in [("pViewports", viewports), ("pScissors", scissors)] {
            ensure!(
                state.is_set(list) || dynamic.into_iter().any(|it| pipeline.is_dynamic(it)),
                "it has no {list}"
            );
        }
    }
    if let Some(pass) = deps.nodes(node, "renderPass").next() {
        let subpass = pass
            .nodes("pSubpasses")
            .nth(node.number("subpass") as usize);
        let subpass =
            subpass.ok_or_else(|| DecodeError("its render pass has no such subpass".to_owned()))?;
        blend_attachments(pipeline, subpass.number("colorAttachmentCount"))?;
    } else if let Some(rendering) = pipeline.attachment_formats() {
        blend_attachments(pipeline, rendering.number("colorAttachmentCount"))?;
    }
    Ok(())
}

fn blend_attachments(pipeline: Graphics, colors: u64) -> Result<(), DecodeError> {
    let described = pipeline
        .0
        .node("pColorBlendState")
        .map_or(colors, |state| state.number("attachmentCount"));
    let is_dynamic = pipeline.is_dynamic(vk::DynamicState::COLOR_BLEND_ENABLE_EXT);
    ensure!(
        described >= colors || is_dynamic,
        "it blends {described} of {colors} attachments"
    );
    Ok(())
}
