use std::collections::BTreeSet;

use ash::vk;

use super::scene::{Scene, dynamic, keep, shader};
use crate::table::support::{CORE_FEATURES, EXTENSIONS, FEATURES};
use crate::{CreateInfo, Program, Queries, Support};

fn names(all: &[&str]) -> BTreeSet<String> {
    all.iter().map(|name| name.to_string()).collect()
}

/// A small device with Vulkan 1.1, every feature of whatever extensions it has, and one format.
fn device() -> Queries<'static> {
    let limits = vk::PhysicalDeviceLimits {
        max_color_attachments: 4,
        max_viewports: 1,
        max_bound_descriptor_sets: 4,
        max_push_constants_size: 128,
        max_per_stage_descriptor_storage_buffers: 4,
        max_descriptor_set_storage_buffers: 24,
        max_compute_work_group_invocations: 128,
        max_compute_work_group_size: [128, 128, 64],
        max_compute_shared_memory_size: 16384,
        framebuffer_color_sample_counts: vk::SampleCountFlags::TYPE_1,
        framebuffer_no_attachments_sample_counts: vk::SampleCountFlags::TYPE_1,
        ..Default::default()
    };
    Queries {
        version: vk::API_VERSION_1_1,
        limits,
        features: &|head| {
            head.features.geometry_shader = vk::TRUE;
            // SAFETY: the chain is valid, and each structure has a word for each of its names.
            for (s_type, at) in unsafe { crate::memory::chain(head.p_next) } {
                let row = FEATURES
                    .iter()
                    .find(|row| row.0 == s_type.as_raw())
                    .unwrap();
                let first = at
                    .wrapping_add(crate::schema::HEADER)
                    .cast::<u32>()
                    .cast_mut();
                // SAFETY: the same.
                unsafe { std::slice::from_raw_parts_mut(first, row.2.split(' ').count()) }
                    .fill(vk::TRUE);
            }
        },
        properties: &|_| {},
        format: &|format| match format {
            vk::Format::R8G8B8A8_UNORM => vk::FormatProperties::default()
                .optimal_tiling_features(vk::FormatFeatureFlags::COLOR_ATTACHMENT),
            _ => vk::FormatProperties::default(),
        },
    }
}

/// What that device lacks when nothing is enabled.
fn lacks(scene: &mut Scene, info: CreateInfo) -> String {
    let (id, device) = (
        scene.id(info).unwrap(),
        Support::enabled(&device(), &Program::default()),
    );
    let needs = scene.plan(id).unwrap().needs();
    let unmet: Vec<_> = needs
        .iter()
        .filter(|need| !device.meets(need))
        .map(ToString::to_string)
        .collect();
    unmet.join("; ")
}

#[test]
fn features_extensions_and_formats_are_asked_for_only_where_they_are_used() {
    let mut scene = Scene::default();
    let info = scene.graphics();
    let lines = vk::PipelineRasterizationStateCreateInfo::default().line_width(2.0);
    let blending = [vk::PipelineColorBlendAttachmentState::default().blend_enable(true)];
    let blending = vk::PipelineColorBlendStateCreateInfo::default().attachments(&blending);
    for (info, expected) in [
        (info, ""),
        (info.rasterization_state(&lines), "needs wideLines"),
        (
            info.rasterization_state(&lines)
                .dynamic_state(dynamic(&[vk::DynamicState::LINE_WIDTH])),
            "",
        ),
        (
            info.rasterization_state(keep(lines.line_width(1.0).depth_clamp_enable(true))),
            "needs depthClamp",
        ),
        (
            info.render_pass(vk::RenderPass::null()),
            "needs dynamicRendering",
        ),
        (
            info.render_pass(scene.render_pass(vk::Format::R8_SNORM)),
            "needs the format R8_SNORM for COLOR_ATTACHMENT",
        ),
        (
            info.color_blend_state(&blending),
            "needs the format R8G8B8A8_UNORM for COLOR_ATTACHMENT_BLEND",
        ),
        (
            info.dynamic_state(dynamic(&[vk::DynamicState::POLYGON_MODE_EXT])),
            "needs extendedDynamicState3PolygonMode; needs VK_EXT_extended_dynamic_state3",
        ),
        (
            info.input_assembly_state(keep(
                vk::PipelineInputAssemblyStateCreateInfo::default()
                    .topology(vk::PrimitiveTopology::from_raw(99)),
            )),
            "needs the VkPrimitiveTopology 99, which is unknown to this release",
        ),
    ] {
        assert_eq!(lacks(&mut scene, CreateInfo::Graphics(&info)), expected);
    }
}

#[test]
fn a_shader_needs_its_capabilities_and_a_workgroup_as_specialized() {
    let mut scene = Scene::default();
    let doubles = scene.compute(&shader(&[5], &[&[17, 10]]));
    assert_eq!(
        lacks(&mut scene, CreateInfo::Compute(&doubles)),
        "needs shaderFloat64"
    );

    // The workgroup is n by 1 by 1, and shares n vectors of 16 bytes. n is constant 7, and 64 by default.
    let decorations: [&[u32]; 2] = [&[71, 3, 1, 7], &[71, 5, 11, 25]];
    let constants: [&[u32]; 4] = [
        &[21, 2, 32, 0],
        &[50, 2, 3, 64],
        &[43, 2, 4, 1],
        &[51, 9, 5, 3, 4, 4],
    ];
    let shared: [&[u32]; 4] = [
        &[23, 6, 2, 4],
        &[28, 7, 6, 3],
        &[32, 8, 4, 7],
        &[59, 8, 10, 4],
    ];
    let info = scene.compute(&shader(
        &[5],
        &[&decorations[..], &constants, &shared].concat(),
    ));
    assert_eq!(lacks(&mut scene, CreateInfo::Compute(&info)), "");
    let (entries, data) = (
        [vk::SpecializationMapEntry {
            constant_id: 7,
            offset: 0,
            size: 4,
        }],
        2048_u32.to_le_bytes(),
    );
    let constants = vk::SpecializationInfo::default()
        .map_entries(&entries)
        .data(&data);
    assert_eq!(
        lacks(
            &mut scene,
            CreateInfo::Compute(&info.stage(info.stage.specialization_info(&constants)))
        ),
        "needs a maxComputeWorkGroupInvocations of at least 2048; needs a maxComputeSharedMemorySize of at least 32768; \
         needs a maxComputeWorkGroupSize of at least 2048"
    );
}

#[test]
fn descriptors_are_counted_over_all_of_a_layouts_sets() {
    let mut scene = Scene::default();
    let binding = vk::DescriptorSetLayoutBinding::default()
        .descriptor_type(vk::DescriptorType::STORAGE_BUFFER);
    let bindings = [binding
        .descriptor_count(3)
        .stage_flags(vk::ShaderStageFlags::ALL)];
    let set = scene.handle(CreateInfo::SetLayout(
        &vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings),
    ));
    for (count, expected) in [
        (1, ""),
        (
            2,
            "needs a maxPerStageDescriptorStorageBuffers of at least 6",
        ),
    ] {
        let sets = vec![set; count];
        let layout = scene.handle(CreateInfo::PipelineLayout(
            &vk::PipelineLayoutCreateInfo::default().set_layouts(&sets),
        ));
        let info = scene.compute(&shader(&[5], &[])).layout(layout);
        assert_eq!(lacks(&mut scene, CreateInfo::Compute(&info)), expected);
    }
}

#[test]
fn a_program_is_fitted_to_what_is_offered_with_all_that_it_depends_on() {
    let device = Support::offered(
        &device(),
        names(&[
            "VK_KHR_pipeline_library",
            "VK_EXT_graphics_pipeline_library",
            "VK_KHR_swapchain",
        ]),
    );
    let program = Program {
        extensions: names(&["VK_KHR_swapchain", "VK_EXT_mesh_shader"]),
        features: names(&["geometryShader", "wideLines", "meshShader"]),
        wants: names(&["VK_VERSION_1_4|graphicsPipelineLibrary"]),
        ..Program::default()
    };
    let fitted = device.fit(&program);
    // The swapchain goes, since the instance has no surfaces.
    assert_eq!(
        fitted.extensions,
        names(&[
            "VK_KHR_pipeline_library",
            "VK_EXT_graphics_pipeline_library"
        ])
    );
    assert_eq!(
        fitted.features,
        names(&["geometryShader", "graphicsPipelineLibrary"])
    );
}

#[test]
fn a_device_has_one_name_whichever_structures_enabled_its_features() {
    let program = Program {
        features: names(&["multiview", "shaderInt8", "wideLines"]),
        ..Program::default()
    };
    let mut gathered = program.feature_chain(vk::API_VERSION_1_3);
    let mut views = vk::PhysicalDeviceMultiviewFeatures::default().multiview(true);
    let mut bytes = vk::PhysicalDeviceShaderFloat16Int8Features::default().shader_int8(true);
    let core = vk::PhysicalDeviceFeatures::default().wide_lines(true);
    let info = vk::DeviceCreateInfo::default();
    for info in [
        info.push_next(gathered.head()),
        info.enabled_features(&core)
            .push_next(&mut views)
            .push_next(&mut bytes),
    ] {
        // SAFETY: all that it points to is alive.
        assert_eq!(unsafe { Program::default().with_device(&info) }, program);
    }
}

/// A misspelt feature would never be met, and a misspelt member or structure never be checked.
#[test]
fn every_name_in_the_hand_written_rules_is_in_the_table() {
    let mut known: BTreeSet<_> = FEATURES
        .iter()
        .map(|row| row.2)
        .chain([CORE_FEATURES])
        .flat_map(|it| it.split(' '))
        .collect();
    known.extend(EXTENSIONS.iter().map(|row| row.0));
    for def in crate::table::structures::ALL {
        known.insert(def.name);
        for member in def.members {
            use crate::schema::Type::{Enum, Flags, Flags64};
            known.insert(member.name);
            if let Enum(values) | Flags(values) | Flags64(values) = member.ty {
                known.insert(values.name);
            }
        }
    }
    for source in [
        include_str!("../needs/mod.rs"),
        include_str!("../needs/graphics.rs"),
        include_str!("../needs/layouts.rs"),
        include_str!("../needs/passes.rs"),
        include_str!("../needs/shaders.rs"),
        include_str!("../coherence.rs"),
        include_str!("../encode/ignored.rs"),
    ] {
        let texts = source
            .split('"')
            .skip(1)
            .step_by(2)
            .filter(|text| !text.contains(' '));
        for name in texts.flat_map(|text| text.split('|')) {
            let is_other = ["", "Flag"].contains(&name)
                || name.starts_with("VK_VERSION")
                || name.contains('{');
            assert!(is_other || known.contains(name), "{name}");
        }
    }
}
