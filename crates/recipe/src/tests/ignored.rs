//! These tests poison each pointer that Vulkan ignores, so reading it would crash them.

use ash::vk::{
    self, DynamicState as Dynamic, GraphicsPipelineLibraryFlagsEXT as Subsets, Handle,
    TaggedStructure,
};
use pipewarm_ash::internal::{BinaryInfo, CAPTURE_DATA};

use super::fixture::{Fixture, Stage, dynamic, leak, shader};
use crate::{CreateInfo, EncodeError, Kind};

type Info = vk::GraphicsPipelineCreateInfo<'static>;

fn poison<T>() -> *const T {
    std::ptr::without_provenance(0x40)
}

/// Asserts that `corrupt` does not change the recipe of the pipeline that `prepare` returns.
#[track_caller]
fn ignores(prepare: impl FnOnce(&mut Fixture, Info) -> Info, corrupt: impl FnOnce(&mut Info)) {
    let mut fixture = Fixture::default();
    let info = fixture.graphics();
    let mut info = prepare(&mut fixture, info);
    let clean = fixture.id(CreateInfo::Graphics(&info)).unwrap();
    corrupt(&mut info);
    assert_eq!(fixture.id(CreateInfo::Graphics(&info)), Ok(clean));
    fixture.resolve(clean).unwrap();
}

/// Points `member` at a copy of its target, and returns the copy for editing.
fn edit<T: Copy + 'static>(member: &mut *const T) -> &'static mut T {
    // SAFETY: the fixture's pipelines point to leaked values.
    let copy: *mut T = leak(unsafe { **member });
    *member = copy;
    // SAFETY: the copy is leaked, and nothing reads it while the test writes to it.
    unsafe { &mut *copy }
}

fn library(info: Info, subsets: Subsets) -> Info {
    let subsets = leak(vk::GraphicsPipelineLibraryCreateInfoEXT::default().flags(subsets));
    info.flags(vk::PipelineCreateFlags::LIBRARY_KHR)
        .push_next(subsets)
}

#[test]
fn state_for_an_absent_stage_or_attachment_is_not_read() {
    ignores(
        |_, info| info,
        |info| (info.p_tessellation_state, info.p_depth_stencil_state) = (poison(), poison()),
    );
    ignores(
        |fixture, info| info.render_pass(fixture.render_pass(vk::Format::UNDEFINED)),
        |info| info.p_color_blend_state = poison(),
    );
    ignores(
        |_, info| info.render_pass(vk::RenderPass::null()),
        |info| {
            (
                info.p_color_blend_state,
                info.p_depth_stencil_state,
                info.subpass,
            ) = (poison(), poison(), 9)
        },
    );
}

#[test]
fn dynamic_state_is_not_read() {
    let states = [
        Dynamic::VERTEX_INPUT_EXT,
        Dynamic::SAMPLE_MASK_EXT,
        Dynamic::COLOR_BLEND_ENABLE_EXT,
        Dynamic::COLOR_BLEND_EQUATION_EXT,
        Dynamic::COLOR_WRITE_MASK_EXT,
    ];
    ignores(
        |_, info| info.dynamic_state(dynamic(&states)),
        |info| {
            let viewports = edit(&mut info.p_viewport_state);
            (
                viewports.p_viewports,
                viewports.p_scissors,
                info.p_vertex_input_state,
            ) = (poison(), poison(), poison());
            edit(&mut info.p_multisample_state).p_sample_mask = poison();
            edit(&mut info.p_color_blend_state).p_attachments = poison();
        },
    );
}

#[test]
fn what_follows_a_discard_is_not_read_unless_the_discard_is_dynamic() {
    let discard = |mut info: Info| {
        edit(&mut info.p_rasterization_state).rasterizer_discard_enable = vk::TRUE;
        info
    };
    ignores(
        |_, info| discard(info),
        |info| {
            (
                info.p_viewport_state,
                info.p_multisample_state,
                info.p_color_blend_state,
            ) = (poison(), poison(), poison())
        },
    );
    let mut fixture = Fixture::default();
    let mut info =
        discard(fixture.graphics()).dynamic_state(dynamic(&[Dynamic::RASTERIZER_DISCARD_ENABLE]));
    let before = fixture.id(CreateInfo::Graphics(&info));
    edit(&mut info.p_multisample_state).alpha_to_coverage_enable = vk::TRUE;
    assert_ne!(fixture.id(CreateInfo::Graphics(&info)), before);
}

#[test]
fn a_librarys_other_subsets_are_not_read() {
    ignores(
        |_, info| library(info, Subsets::VERTEX_INPUT_INTERFACE),
        |info| {
            (
                info.p_stages,
                info.p_viewport_state,
                info.p_rasterization_state,
            ) = (poison(), poison(), poison());
            (info.p_multisample_state, info.p_color_blend_state) = (poison(), poison());
            (info.layout, info.render_pass) = (Handle::from_raw(999), Handle::from_raw(999));
        },
    );
    ignores(
        |_, info| library(info, Subsets::FRAGMENT_OUTPUT_INTERFACE),
        |info| {
            (
                info.p_stages,
                info.p_vertex_input_state,
                info.p_input_assembly_state,
            ) = (poison(), poison(), poison())
        },
    );
    let formats = |count, first| {
        let mut formats = vk::PipelineRenderingCreateInfo::default();
        (
            formats.color_attachment_count,
            formats.p_color_attachment_formats,
        ) = (count, first);
        leak(formats)
    };
    let mut fixture = Fixture::default();
    let info = fixture.graphics().render_pass(vk::RenderPass::null());
    let [clean, corrupted] = [formats(0, std::ptr::null()), formats(3, poison())].map(|it| {
        fixture
            .id(CreateInfo::Graphics(
                &library(info, Subsets::PRE_RASTERIZATION_SHADERS).push_next(it),
            ))
            .unwrap()
    });
    assert_eq!(clean, corrupted);
}

#[test]
fn a_mesh_pipelines_vertex_input_is_not_read() {
    ignores(
        |fixture, info| {
            info.stages(leak([
                fixture.stage(vk::ShaderStageFlags::MESH_EXT, &shader(&[5365], &[]))
            ]))
        },
        |info| (info.p_vertex_input_state, info.p_input_assembly_state) = (poison(), poison()),
    );
}

#[test]
fn immutable_samplers_of_other_descriptor_types_are_not_read() {
    let with = |samplers| {
        let binding = vk::DescriptorSetLayoutBinding::default()
            .descriptor_type(vk::DescriptorType::STORAGE_BUFFER);
        let bindings = [vk::DescriptorSetLayoutBinding {
            p_immutable_samplers: samplers,
            ..binding.descriptor_count(2)
        }];
        Fixture::default().id(CreateInfo::SetLayout(
            &vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings),
        ))
    };
    assert_eq!(with(poison()).unwrap(), with(std::ptr::null()).unwrap());
}

#[test]
fn feedback_derivation_and_the_flags_of_the_call_are_left_out() {
    use vk::PipelineCreateFlags as Flags;
    ignores(
        |_, info| info,
        |info| {
            let feedback = vk::PipelineCreationFeedbackCreateInfo {
                p_pipeline_creation_feedback: poison::<vk::PipelineCreationFeedback>().cast_mut(),
                ..Default::default()
            };
            let flags = Flags::DERIVATIVE
                | Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED
                | Flags::EARLY_RETURN_ON_FAILURE;
            *info = info
                .flags(flags)
                .base_pipeline_handle(Handle::from_raw(999))
                .push_next(leak(feedback));
        },
    );
}

#[test]
fn chained_flags_that_only_affect_the_call_are_omitted_and_still_replace_the_flags_member() {
    let probe = vk::PipelineCreateFlags2KHR::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
    let chained = leak(vk::PipelineCreateFlags2CreateInfoKHR::default().flags(probe));
    let replaced = vk::PipelineCreateFlags::DISABLE_OPTIMIZATION;
    ignores(
        |_, info| info,
        |info| *info = info.flags(replaced).push_next(chained),
    );
}

#[test]
fn the_flag_that_captures_binaries_is_not_recorded() {
    let chained = leak(vk::PipelineCreateFlags2CreateInfoKHR::default().flags(CAPTURE_DATA));
    ignores(|_, info| info, |info| *info = info.push_next(chained));
}

#[test]
fn blend_state_is_not_read_when_every_color_format_is_undefined() {
    let formats = vk::PipelineRenderingCreateInfo::default()
        .color_attachment_formats(&[vk::Format::UNDEFINED; 2]);
    ignores(
        |_, info| {
            info.render_pass(vk::RenderPass::null())
                .push_next(leak(formats))
        },
        |info| info.p_color_blend_state = poison(),
    );
}

#[test]
fn code_beside_pipeline_binaries_is_not_read() {
    let mut fixture = Fixture::default();
    let code = leak(vk::ShaderModuleCreateInfo {
        code_size: 64,
        p_code: poison(),
        ..Default::default()
    });
    let stage = Stage::default().name(c"main").push_next(code);
    let binaries = BinaryInfo {
        s_type: BinaryInfo::STRUCTURE_TYPE,
        p_next: std::ptr::null(),
        binary_count: 1,
    };
    let mut graphics = fixture.graphics().stages(leak([stage]));
    let mut compute = vk::ComputePipelineCreateInfo::default().stage(stage);
    let mut rays = vk::RayTracingPipelineCreateInfoKHR::default().stages(leak([stage]));
    [graphics.p_next, compute.p_next, rays.p_next] = [(&raw const binaries).cast(); 3];
    for info in [
        CreateInfo::Graphics(&graphics),
        CreateInfo::Compute(&compute),
        CreateInfo::RayTracing(&rays),
    ] {
        assert_eq!(fixture.id(info), Err(EncodeError::Structure(1_000_483_002)));
    }
}

#[test]
fn the_layout_of_a_link_with_no_shaders_is_not_looked_up() {
    ignores(
        |fixture, info| {
            let input = fixture.handle(CreateInfo::Graphics(&library(
                info,
                Subsets::VERTEX_INPUT_INTERFACE,
            )));
            let libraries =
                leak(vk::PipelineLibraryCreateInfoKHR::default().libraries(leak([input])));
            library(info, Subsets::FRAGMENT_OUTPUT_INTERFACE)
                .push_next(libraries)
                .layout(vk::PipelineLayout::null())
        },
        |info| info.layout = Handle::from_raw(999),
    );
}

/// The shard's key covers these stages, so replay would otherwise fill another shard than the application reads.
#[test]
fn a_fragment_shader_is_kept_when_a_linked_library_discards() {
    let mut fixture = Fixture::default();
    let mut info = fixture.graphics();
    edit(&mut info.p_rasterization_state).rasterizer_discard_enable = vk::TRUE;
    let discards = fixture.handle(CreateInfo::Graphics(&library(
        info,
        Subsets::PRE_RASTERIZATION_SHADERS,
    )));
    let libraries = leak(vk::PipelineLibraryCreateInfoKHR::default().libraries(leak([discards])));
    let id = fixture.id(CreateInfo::Graphics(
        &library(info, Subsets::FRAGMENT_SHADER).push_next(libraries),
    ));
    let resolved = fixture.resolve(id.unwrap()).unwrap();
    assert!(
        resolved
            .recipes()
            .last()
            .unwrap()
            .node()
            .unwrap()
            .is_set("pStages")
    );
}

#[test]
fn what_cannot_be_recorded_whole_is_not_recorded() {
    let mut fixture = Fixture::default();
    let info = fixture.graphics();
    let mut error_of = |info: Info| fixture.id(CreateInfo::Graphics(&info)).unwrap_err();

    let s_type = vk::StructureType::from_raw(1_000_999_001);
    let unknown = vk::BaseInStructure {
        s_type,
        ..Default::default()
    };
    let mut deep = info;
    edit(&mut deep.p_rasterization_state).p_next = (&raw const unknown).cast();
    assert_eq!(error_of(deep), EncodeError::Structure(1_000_999_001));

    let identifier =
        vk::PipelineShaderStageModuleIdentifierCreateInfoEXT::default().identifier(&[1]);
    let stage = Stage::default().name(c"main").push_next(leak(identifier));
    assert_eq!(
        error_of(info.stages(leak([stage]))),
        EncodeError::Structure(1_000_462_002)
    );

    assert_eq!(
        error_of(info.layout(Handle::from_raw(999))),
        EncodeError::Handle(Kind::PipelineLayout)
    );
    assert_eq!(
        error_of(info.dynamic_state(dynamic(&[Dynamic::from_raw(77)]))),
        EncodeError::DynamicState(77)
    );

    let endless: *mut _ = leak(vk::PipelineCreationFeedbackCreateInfo::default());
    // SAFETY: the structure is leaked, and nothing else refers to it yet.
    unsafe { (*endless).p_next = endless.cast() };
    assert_eq!(
        error_of(Info {
            p_next: endless.cast(),
            ..info
        }),
        EncodeError::Invalid("a pNext chain has no end")
    );
}
