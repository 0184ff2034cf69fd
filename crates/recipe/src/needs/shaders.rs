//! What shader modules need, and the stages that run them.

use ash::vk::{PipelineCreateFlags2KHR as Flags, ShaderStageFlags as Stages};

use super::list::Needs;
use crate::device::{Need, limit};
use crate::graphics::flags;
use crate::node::Node;
use crate::recipe::Parts;
use crate::spirv::{Module, Workgroup};
use crate::table::structures as table;
use crate::table::support::{SPIRV_CAPABILITIES, SPIRV_EXTENSIONS};

pub fn module(needs: &mut Needs, module: &Module) {
    match module.minor {
        0 => {}
        1..=3 => needs.any("VK_VERSION_1_1"),
        4 => needs.any("VK_VERSION_1_2|VK_KHR_spirv_1_4"),
        5 => needs.any("VK_VERSION_1_2"),
        6 => needs.any("VK_VERSION_1_3"),
        minor => needs.unknown(format!("SPIR-V 1.{minor}")),
    }
    for capability in &module.capabilities {
        match SPIRV_CAPABILITIES.binary_search_by_key(capability, |row| row.0) {
            Ok(row) => needs.any(SPIRV_CAPABILITIES[row].1),
            Err(_) => needs.unknown(format!("the SPIR-V capability {capability}")),
        }
    }
    for extension in &module.extensions {
        match SPIRV_EXTENSIONS.iter().find(|row| row.0 == extension) {
            Some(row) => needs.any(row.1),
            None => needs.unknown(extension.escape_debug().take(80).collect()),
        }
    }
}

pub fn structure(needs: &mut Needs, node: &Node, parts: Parts) {
    match node.def.name {
        "VkPipelineShaderStageCreateInfo" => stage(needs, node, parts),
        "VkGraphicsPipelineCreateInfo" | "VkComputePipelineCreateInfo" => pipeline(needs, node),
        "VkRayTracingPipelineCreateInfoKHR" => {
            pipeline(needs, node);
            needs.at_least(
                limit!(rays.max_ray_recursion_depth),
                node.number("maxPipelineRayRecursionDepth"),
            );
        }
        "VkRayTracingPipelineInterfaceCreateInfoKHR" => {
            needs.at_least(
                limit!(rays.max_ray_hit_attribute_size),
                node.number("maxPipelineRayHitAttributeSize"),
            );
        }
        "VkPipelineRobustnessCreateInfo" => {
            let buffers = ["storageBuffers", "uniformBuffers", "vertexInputs"];
            needs.any_if(
                buffers.iter().any(|it| node.number(it) == 3),
                "VK_EXT_robustness2",
            );
            needs.any_if(node.number("images") == 3, "VK_EXT_robustness2");
        }
        _ => {}
    }
}

fn pipeline(needs: &mut Needs, node: &Node) {
    for (any_of, feature) in [
        (
            Flags::CAPTURE_STATISTICS | Flags::CAPTURE_INTERNAL_REPRESENTATIONS,
            "pipelineExecutableInfo",
        ),
        (Flags::DESCRIPTOR_BUFFER_EXT, "descriptorBuffer"),
        (
            Flags::NO_PROTECTED_ACCESS_EXT | Flags::PROTECTED_ACCESS_ONLY_EXT,
            "pipelineProtectedAccess",
        ),
        (
            Flags::RAY_TRACING_SKIP_TRIANGLES | Flags::RAY_TRACING_SKIP_AABBS,
            "rayTraversalPrimitiveCulling",
        ),
        (
            Flags::RAY_TRACING_SHADER_GROUP_HANDLE_CAPTURE_REPLAY,
            "rayTracingPipelineShaderGroupHandleCaptureReplay",
        ),
    ] {
        needs.any_if(flags(node) & any_of.as_raw() != 0, feature);
    }
}

fn stage(needs: &mut Needs, node: &Node, parts: Parts) {
    let stage = Stages::from_raw(node.number("stage") as u32);
    needs.any(match stage {
        Stages::TESSELLATION_CONTROL | Stages::TESSELLATION_EVALUATION => "tessellationShader",
        Stages::GEOMETRY => "geometryShader",
        Stages::TASK_EXT => "taskShader",
        Stages::MESH_EXT => "meshShader",
        _ => "",
    });
    if let Some(required) =
        node.chained(&table::PIPELINE_SHADER_STAGE_REQUIRED_SUBGROUP_SIZE_CREATE_INFO)
    {
        let size = required.number("requiredSubgroupSize");
        needs.any("subgroupSizeControl");
        needs.bits(
            limit!(bits sizes.required_subgroup_size_stages),
            stage.as_raw().into(),
        );
        needs.at_least(limit!(sizes.max_subgroup_size), size);
        needs
            .0
            .push(Need::AtMost(limit!(sizes.min_subgroup_size), size));
    }
    let Some((module, entry)) = parts.entry_point(node) else {
        return;
    };
    // GroupNonUniform and its kin. Another stage of a shared module may be the one that uses them.
    if module.entry_points.len() == 1 && module.capabilities.iter().any(|it| (61..=68).contains(it))
    {
        needs.bits(
            limit!(bits subgroup.supported_stages),
            stage.as_raw().into(),
        );
    }
    needs.any_if(entry.local_size_ids.is_some(), "maintenance4");

    let (invocations, shared) = match entry.model {
        5 => (
            limit!(core.max_compute_work_group_invocations),
            limit!(core.max_compute_shared_memory_size),
        ),
        5364 => (
            limit!(mesh.max_task_work_group_invocations),
            limit!(mesh.max_task_shared_memory_size),
        ),
        5365 => (
            limit!(mesh.max_mesh_work_group_invocations),
            limit!(mesh.max_mesh_shared_memory_size),
        ),
        _ => return,
    };
    let Workgroup { size, shared_bytes } = module.workgroup(entry, |id| specialized(node, id));
    needs.at_least(invocations, size.into_iter().fold(1, u64::saturating_mul));
    needs.at_least(shared, shared_bytes);
    if stage == Stages::COMPUTE {
        needs.at_least(limit!(core.max_compute_work_group_size[0]), size[0]);
        needs.at_least(limit!(core.max_compute_work_group_size[1]), size[1]);
        needs.at_least(limit!(core.max_compute_work_group_size[2]), size[2]);
    }
}

/// The value that a stage gives a constant of 32 bits.
fn specialized(stage: &Node, id: u32) -> Option<u32> {
    let info = stage.node("pSpecializationInfo")?;
    let entry = info
        .nodes("pMapEntries")
        .find(|entry| entry.number("constantID") == u64::from(id))?;
    let bytes = info
        .bytes("pData")
        .get(entry.number("offset") as usize..)?
        .get(..entry.number("size") as usize)?;
    Some(u32::from_le_bytes(bytes.try_into().ok()?))
}
