use std::collections::BTreeSet;

use ash::vk::{self, Handle};

use super::fixture::{Fixture, dynamic, leak, shader};
use crate::schema::HEADER_SIZE;
use crate::table::support::{CORE_FEATURES, EXTENSIONS, FEATURES, SPIRV_CAPABILITIES};
use crate::{AppInfo, CreateInfo, FeatureFilter, Kind, PhysicalDeviceQueries, Requirement};

fn names(all: &[&str]) -> BTreeSet<String> {
    all.iter().map(|name| name.to_string()).collect()
}

/// A small Vulkan 1.1 device with one format, and every feature of the extensions that it is given.
fn device() -> PhysicalDeviceQueries<'static> {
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
    PhysicalDeviceQueries {
        version: vk::API_VERSION_1_1,
        limits,
        features: &|head| {
            head.features.geometry_shader = vk::TRUE;
            // SAFETY: the filter passes a valid chain.
            for (s_type, at) in unsafe { pipewarm_ash::internal::chain::walk(head.p_next) } {
                let row = FEATURES
                    .iter()
                    .find(|row| row.0 == s_type.as_raw())
                    .unwrap();
                let first = at.wrapping_add(HEADER_SIZE).cast::<u32>().cast_mut();
                // SAFETY: a feature structure has one `VkBool32` for each name, and nothing else refers to it.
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

/// The requirements of `info` that [`device`] does not meet when nothing is enabled.
fn unmet_requirements(fixture: &mut Fixture, info: CreateInfo) -> String {
    let (id, device) = (
        fixture.id(info).unwrap(),
        FeatureFilter::enabled(&device(), &AppInfo::default()),
    );
    let needs = fixture.resolve(id).unwrap().requirements();
    let unmet: Vec<_> = needs
        .iter()
        .filter(|need| !device.supports(need))
        .map(ToString::to_string)
        .collect();
    unmet.join("; ")
}

#[test]
fn features_extensions_and_formats_are_asked_for_only_where_they_are_used() {
    let mut fixture = Fixture::default();
    let info = fixture.graphics();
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
            info.rasterization_state(leak(lines.line_width(1.0).depth_clamp_enable(true))),
            "needs depthClamp",
        ),
        (
            info.render_pass(vk::RenderPass::null()),
            "needs dynamicRendering",
        ),
        (
            info.render_pass(fixture.render_pass(vk::Format::R8_SNORM)),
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
            info.input_assembly_state(leak(
                vk::PipelineInputAssemblyStateCreateInfo::default()
                    .topology(vk::PrimitiveTopology::from_raw(99)),
            )),
            "needs the VkPrimitiveTopology 99, which is unknown to this release",
        ),
    ] {
        assert_eq!(
            unmet_requirements(&mut fixture, CreateInfo::Graphics(&info)),
            expected
        );
    }
}

#[test]
fn a_shader_needs_its_capabilities_and_a_workgroup_as_specialized() {
    let mut fixture = Fixture::default();
    let doubles = fixture.compute(&shader(&[5], &[&[17, 10]]));
    assert_eq!(
        unmet_requirements(&mut fixture, CreateInfo::Compute(&doubles)),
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
    let info = fixture.compute(&shader(
        &[5],
        &[&decorations[..], &constants, &shared].concat(),
    ));
    assert_eq!(
        unmet_requirements(&mut fixture, CreateInfo::Compute(&info)),
        ""
    );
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
        unmet_requirements(
            &mut fixture,
            CreateInfo::Compute(&info.stage(info.stage.specialization_info(&constants)))
        ),
        "needs a maxComputeWorkGroupInvocations of at least 2048; needs a maxComputeSharedMemorySize of at least 32768; \
         needs a maxComputeWorkGroupSize of at least 2048"
    );
}

#[test]
fn descriptors_are_counted_over_all_of_a_layouts_sets() {
    let mut fixture = Fixture::default();
    let binding = vk::DescriptorSetLayoutBinding::default()
        .descriptor_type(vk::DescriptorType::STORAGE_BUFFER);
    let bindings = [binding
        .descriptor_count(3)
        .stage_flags(vk::ShaderStageFlags::ALL)];
    let set = fixture.handle(CreateInfo::SetLayout(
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
        let layout = fixture.handle(CreateInfo::PipelineLayout(
            &vk::PipelineLayoutCreateInfo::default().set_layouts(&sets),
        ));
        let info = fixture.compute(&shader(&[5], &[])).layout(layout);
        assert_eq!(
            unmet_requirements(&mut fixture, CreateInfo::Compute(&info)),
            expected
        );
    }
}

#[test]
fn the_supported_subset_drops_what_is_missing_and_adds_dependencies() {
    let device = FeatureFilter::available(
        &device(),
        names(&[
            "VK_KHR_pipeline_library",
            "VK_EXT_graphics_pipeline_library",
            "VK_KHR_swapchain",
        ]),
    );
    let program = AppInfo {
        extensions: names(&["VK_KHR_swapchain", "VK_EXT_mesh_shader"]),
        features: names(&["geometryShader", "wideLines", "meshShader"]),
        inferred: names(&["VK_VERSION_1_4|graphicsPipelineLibrary"]),
        ..AppInfo::default()
    };
    let subset = device.supported_subset(&program);
    // `VK_KHR_swapchain` is dropped, since the instance lacks `VK_KHR_surface`.
    assert_eq!(
        subset.extensions,
        names(&[
            "VK_KHR_pipeline_library",
            "VK_EXT_graphics_pipeline_library"
        ])
    );
    assert_eq!(
        subset.features,
        names(&["geometryShader", "graphicsPipelineLibrary"])
    );
}

#[test]
fn app_info_is_the_same_whichever_structures_enabled_the_features() {
    let program = AppInfo {
        features: names(&["multiview", "shaderInt8", "wideLines"]),
        ..AppInfo::default()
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
        // SAFETY: `info` points only to locals that are still alive.
        assert_eq!(unsafe { AppInfo::default().with_device(&info) }, program);
    }
}

#[test]
fn an_aspect_mask_counts_only_in_an_input_attachment() {
    let mut fixture = Fixture::default();
    let attachments = [vk::AttachmentDescription2::default()
        .format(vk::Format::R8G8B8A8_UNORM)
        .samples(vk::SampleCountFlags::TYPE_1)];
    let stray = [
        vk::AttachmentReference2::default().aspect_mask(vk::ImageAspectFlags::from_raw(1 << 30))
    ];
    let subpass = vk::SubpassDescription2::default().color_attachments(&stray);
    for (subpass, counts) in [(subpass, false), (subpass.input_attachments(&stray), true)] {
        let subpasses = [subpass];
        let pass = vk::RenderPassCreateInfo2::default()
            .attachments(&attachments)
            .subpasses(&subpasses);
        let info = fixture
            .graphics()
            .render_pass(fixture.handle(CreateInfo::RenderPass2(&pass)));
        let unmet = unmet_requirements(&mut fixture, CreateInfo::Graphics(&info));
        assert_eq!(
            unmet.contains("bit 30 of VkImageAspectFlagBits"),
            counts,
            "{unmet}"
        );
    }
}

#[test]
fn inline_code_is_replayed_inline_unless_the_device_takes_only_modules() {
    let (mut fixture, code) = (Fixture::default(), shader(&[5], &[]));
    let info = fixture.compute(&code);
    let with_module = fixture.id(CreateInfo::Compute(&info)).unwrap();
    let mut module = vk::ShaderModuleCreateInfo::default().code(&code);
    let stage = info
        .stage
        .module(vk::ShaderModule::null())
        .push_next(&mut module);
    let inline = fixture.id(CreateInfo::Compute(&info.stage(stage))).unwrap();
    assert_ne!(inline, with_module);

    let module_id = fixture
        .resolve(inline)
        .unwrap()
        .recipes()
        .iter()
        .find(|it| it.kind() == Kind::Module)
        .unwrap()
        .id();
    let handle = |id| {
        if id == module_id {
            info.stage.module.as_raw()
        } else {
            info.layout.as_raw()
        }
    };
    for (recorded, feature, replayed) in [
        (inline, "maintenance5", inline),
        (inline, "graphicsPipelineLibrary", inline),
        (inline, "multiview", with_module),
        (with_module, "maintenance5", with_module),
    ] {
        let app = AppInfo {
            features: names(&[feature]),
            ..AppInfo::default()
        };
        let (resolved, filter) = (
            fixture.resolve(recorded).unwrap(),
            FeatureFilter::enabled(&device(), &app),
        );
        let owned = resolved.create_info(resolved.recipes().last().unwrap(), &filter, &handle);
        assert_eq!(fixture.id(owned.info()), Ok(replayed), "{feature}");
    }
}

/// A name that the filter can never have would skip every shader that depends on it.
#[test]
fn every_spirv_capability_is_supported_by_a_device_that_has_everything() {
    let features = FEATURES
        .iter()
        .map(|row| row.2)
        .chain([CORE_FEATURES])
        .flat_map(|it| it.split(' '));
    let app = AppInfo {
        features: features.map(str::to_owned).collect(),
        extensions: EXTENSIONS.iter().map(|row| row.0.to_owned()).collect(),
        ..AppInfo::default()
    };
    let properties = |head: &mut vk::PhysicalDeviceProperties2| {
        use vk::TaggedStructure;
        type Floats<'a> = vk::PhysicalDeviceFloatControlsProperties<'a>;
        type Subgroup<'a> = vk::PhysicalDeviceSubgroupProperties<'a>;
        let next = head.p_next.cast::<u8>();
        // SAFETY: the filter chains one valid structure, and every bit pattern is valid in the members of these two.
        unsafe {
            let size = match (*next.cast::<vk::BaseOutStructure>()).s_type {
                Floats::STRUCTURE_TYPE => size_of::<Floats>(),
                Subgroup::STRUCTURE_TYPE => size_of::<Subgroup>(),
                _ => return,
            };
            next.add(HEADER_SIZE).write_bytes(0xff, size - HEADER_SIZE);
        }
    };
    let queries = PhysicalDeviceQueries {
        version: vk::make_api_version(0, 1, 4, 0),
        properties: &properties,
        features: &|_| {},
        ..device()
    };
    let filter = FeatureFilter::enabled(&queries, &app);
    let unsupported = SPIRV_CAPABILITIES
        .iter()
        .filter(|row| !filter.supports(&Requirement::Any(row.1)));
    // Its extension is provisional, so the table leaves it out.
    assert_eq!(
        Vec::from_iter(unsupported.map(|row| row.1)),
        ["shaderEnqueue"]
    );
}

/// A misspelt feature would never be supported, and a misspelt member or structure would never be checked.
#[test]
fn every_name_in_the_hand_written_rules_is_in_the_table() {
    let mut known: BTreeSet<_> = FEATURES
        .iter()
        .map(|row| row.2)
        .chain([CORE_FEATURES])
        .flat_map(|it| it.split(' '))
        .collect();
    known.extend(EXTENSIONS.iter().map(|row| row.0));
    use crate::shader_objects::{SHADER, SHADER_GROUP};
    let by_hand = [&SHADER_GROUP, &SHADER];
    for def in crate::table::structures::ALL.iter().chain(&by_hand) {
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
        include_str!("../requirements/mod.rs"),
        include_str!("../requirements/graphics.rs"),
        include_str!("../requirements/layouts.rs"),
        include_str!("../requirements/render_passes.rs"),
        include_str!("../requirements/shaders.rs"),
        include_str!("../validate.rs"),
        include_str!("../resolve.rs"),
        include_str!("../fossilize/devices.rs"),
        include_str!("../encode/ignored.rs"),
    ] {
        let texts = source
            .split('"')
            .skip(1)
            .step_by(2)
            .filter(|text| !text.contains(' '));
        for name in texts.flat_map(|text| text.split('|')) {
            let is_other = ["", "Flag", "VK_"].contains(&name)
                || name.starts_with("VK_VERSION")
                || name.contains('{');
            assert!(is_other || known.contains(name), "{name}");
        }
    }
}
