//! The requirements of shader modules and shader stages.

use ash::vk::{PipelineCreateFlags2KHR as Flags, ShaderStageFlags as Stages};

use super::list::Requirements;
use crate::device::{Requirement, limit};
use crate::graphics::{flags, uses_descriptor_heaps};
use crate::node::Node;
use crate::recipe::Dependencies;
use crate::spirv::{Module, Workgroup};
use crate::table::structures as table;
use crate::table::support::{SPIRV_CAPABILITIES, SPIRV_EXTENSIONS};

pub fn module(reqs: &mut Requirements, module: &Module) {
    match module.minor {
        0 => {}
        1..=3 => reqs.any("VK_VERSION_1_1"),
        4 => reqs.any("VK_VERSION_1_2|VK_KHR_spirv_1_4"),
        5 => reqs.any("VK_VERSION_1_2"),
        6 => reqs.any("VK_VERSION_1_3"),
        minor => reqs.unknown(format!("SPIR-V 1.{minor}")),
    }
    for capability in &module.capabilities {
        match SPIRV_CAPABILITIES.binary_search_by_key(capability, |row| row.0) {
            Ok(row) => reqs.any(SPIRV_CAPABILITIES[row].1),
            Err(_) => reqs.unknown(format!("the SPIR-V capability {capability}")),
        }
    }
    for extension in &module.extensions {
        match SPIRV_EXTENSIONS.iter().find(|row| row.0 == extension) {
            Some(row) => reqs.any(row.1),
            None => reqs.unknown(extension.escape_debug().take(80).collect()),
        }
    }
}

pub fn structure(reqs: &mut Requirements, node: &Node, deps: Dependencies) {
    match node.def.name {
        "VkPipelineShaderStageCreateInfo" => stage(reqs, node, deps),
        "VkShaderCreateInfoEXT" => {
            let next = Stages::from_raw(node.number("nextStage") as u32);
            let tessellation = Stages::TESSELLATION_CONTROL | Stages::TESSELLATION_EVALUATION;
            reqs.any_if(next.intersects(tessellation), "tessellationShader");
            reqs.any_if(next.contains(Stages::GEOMETRY), "geometryShader");
        }
        "VkGraphicsPipelineCreateInfo" | "VkComputePipelineCreateInfo" => pipeline(reqs, node),
        "VkRayTracingPipelineCreateInfoKHR" => {
            pipeline(reqs, node);
            reqs.at_least(
                limit!(rays.max_ray_recursion_depth),
                node.number("maxPipelineRayRecursionDepth"),
            );
        }
        "VkRayTracingPipelineInterfaceCreateInfoKHR" => {
            reqs.at_least(
                limit!(rays.max_ray_hit_attribute_size),
                node.number("maxPipelineRayHitAttributeSize"),
            );
        }
        "VkPipelineRobustnessCreateInfo" => {
            // The device must support these two features, but need not have enabled them or their extension.
            const ROBUST_ACCESS_2: u64 = 3;
            let uses = |member| u64::from(node.number(member) == ROBUST_ACCESS_2);
            let buffers = uses("storageBuffers") | uses("uniformBuffers") | uses("vertexInputs");
            reqs.at_least(limit!(robustness.robust_buffer_access2), buffers);
            reqs.at_least(limit!(robustness.robust_image_access2), uses("images"));
        }
        _ => {}
    }
}

fn pipeline(reqs: &mut Requirements, node: &Node) {
    reqs.any_if(uses_descriptor_heaps(node), "descriptorHeap");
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
        reqs.any_if(flags(node) & any_of.as_raw() != 0, feature);
    }
}

fn stage(reqs: &mut Requirements, node: &Node, deps: Dependencies) {
    let stage = Stages::from_raw(node.number("stage") as u32);
    reqs.any(match stage {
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
        reqs.any("subgroupSizeControl");
        reqs.bits(
            limit!(bits sizes.required_subgroup_size_stages),
            stage.as_raw().into(),
        );
        reqs.at_least(limit!(sizes.max_subgroup_size), size);
        reqs.0
            .push(Requirement::AtMost(limit!(sizes.min_subgroup_size), size));
    }
    let Some((module, entry)) = deps.entry_point(node) else {
        return;
    };
    // Capabilities 61 to 68 are the subgroup operations. With several entry points, this stage may not use them.
    if module.entry_points.len() == 1 && module.capabilities.iter().any(|it| (61..=68).contains(it))
    {
        reqs.bits(
            limit!(bits subgroup.supported_stages),
            stage.as_raw().into(),
        );
    }
    reqs.any_if(entry.local_size_ids.is_some(), "maintenance4");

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
    reqs.at_least(invocations, size.into_iter().fold(1, u64::saturating_mul));
    reqs.at_least(shared, shared_bytes);
    if stage == Stages::COMPUTE {
        reqs.at_least(limit!(core.max_compute_work_group_size[0]), size[0]);
        reqs.at_least(limit!(core.max_compute_work_group_size[1]), size[1]);
        reqs.at_least(limit!(core.max_compute_work_group_size[2]), size[2]);
    }
}

/// The value that a stage gives to the 32-bit specialization constant `id`.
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
