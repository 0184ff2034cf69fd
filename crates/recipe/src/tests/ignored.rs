//! Each pointer that Vulkan ignores is one that would fault.

use ash::vk::{self, DynamicState as Dynamic, GraphicsPipelineLibraryFlagsEXT as Subsets, Handle};

use super::scene::{Scene, Stage, dynamic, keep, shader};
use crate::{CreateInfo, Kind, Unrecordable};

type Info = vk::GraphicsPipelineCreateInfo<'static>;

fn poison<T>() -> *const T {
    std::ptr::without_provenance(0x40)
}

/// Asserts that `spoil` changes nothing in the recipe of the pipeline that `prepare` leaves.
#[track_caller]
fn ignores(prepare: impl FnOnce(&mut Scene, Info) -> Info, spoil: impl FnOnce(&mut Info)) {
    let mut scene = Scene::default();
    let info = scene.graphics();
    let mut info = prepare(&mut scene, info);
    let clean = scene.id(CreateInfo::Graphics(&info)).unwrap();
    spoil(&mut info);
    assert_eq!(scene.id(CreateInfo::Graphics(&info)), Ok(clean));
    scene.plan(clean).unwrap();
}

/// A copy of what a member points to, which the member then points to.
fn edit<T: Copy + 'static>(member: &mut *const T) -> &'static mut T {
    // SAFETY: the scene's pipelines point to values that are never freed.
    let copy: *mut T = keep(unsafe { **member });
    *member = copy;
    // SAFETY: the same, and nothing reads it while the test writes.
    unsafe { &mut *copy }
}

fn library(info: Info, subsets: Subsets) -> Info {
    let subsets = keep(vk::GraphicsPipelineLibraryCreateInfoEXT::default().flags(subsets));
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
        |scene, info| info.render_pass(scene.render_pass(vk::Format::UNDEFINED)),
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
    let mut scene = Scene::default();
    let mut info =
        discard(scene.graphics()).dynamic_state(dynamic(&[Dynamic::RASTERIZER_DISCARD_ENABLE]));
    let before = scene.id(CreateInfo::Graphics(&info));
    edit(&mut info.p_multisample_state).alpha_to_coverage_enable = vk::TRUE;
    assert_ne!(scene.id(CreateInfo::Graphics(&info)), before);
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
        keep(formats)
    };
    let mut scene = Scene::default();
    let info = scene.graphics().render_pass(vk::RenderPass::null());
    let [clean, spoiled] = [formats(0, std::ptr::null()), formats(3, poison())].map(|it| {
        scene
            .id(CreateInfo::Graphics(
                &library(info, Subsets::PRE_RASTERIZATION_SHADERS).push_next(it),
            ))
            .unwrap()
    });
    assert_eq!(clean, spoiled);
}

#[test]
fn a_mesh_pipelines_vertex_input_is_not_read() {
    ignores(
        |scene, info| {
            info.stages(keep([
                scene.stage(vk::ShaderStageFlags::MESH_EXT, &shader(&[5365], &[]))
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
        Scene::default().id(CreateInfo::SetLayout(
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
                .push_next(keep(feedback));
        },
    );
}

#[test]
fn chained_flags_that_are_all_the_calls_are_left_out_with_those_that_they_replace() {
    let probe = vk::PipelineCreateFlags2KHR::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
    let chained = keep(vk::PipelineCreateFlags2CreateInfoKHR::default().flags(probe));
    let replaced = vk::PipelineCreateFlags::DISABLE_OPTIMIZATION;
    ignores(
        |_, info| info,
        |info| *info = info.flags(replaced).push_next(chained),
    );
}

#[test]
fn inline_code_is_a_module() {
    let (mut scene, code) = (Scene::default(), shader(&[5], &[]));
    let info = scene.compute(&code);
    let with_module = scene.id(CreateInfo::Compute(&info)).unwrap();
    let mut module = vk::ShaderModuleCreateInfo::default().code(&code);
    let stage = Stage::default()
        .stage(info.stage.stage)
        .name(c"main")
        .push_next(&mut module);
    assert_eq!(
        scene.id(CreateInfo::Compute(&info.stage(stage))),
        Ok(with_module)
    );
}

#[test]
fn what_cannot_be_recorded_whole_is_not_recorded() {
    let mut scene = Scene::default();
    let info = scene.graphics();
    let mut refusal = |info: Info| scene.id(CreateInfo::Graphics(&info)).unwrap_err();

    let s_type = vk::StructureType::from_raw(1_000_999_001);
    let unknown = vk::BaseInStructure {
        s_type,
        ..Default::default()
    };
    let mut deep = info;
    edit(&mut deep.p_rasterization_state).p_next = (&raw const unknown).cast();
    assert_eq!(refusal(deep), Unrecordable::Structure(1_000_999_001));

    let identifier =
        vk::PipelineShaderStageModuleIdentifierCreateInfoEXT::default().identifier(&[1]);
    let stage = Stage::default().name(c"main").push_next(keep(identifier));
    assert_eq!(
        refusal(info.stages(keep([stage]))),
        Unrecordable::Structure(1_000_462_002)
    );

    assert_eq!(
        refusal(info.layout(Handle::from_raw(999))),
        Unrecordable::Handle(Kind::PipelineLayout)
    );
    assert_eq!(
        refusal(info.dynamic_state(dynamic(&[Dynamic::from_raw(77)]))),
        Unrecordable::DynamicState(77)
    );

    let endless: *mut _ = keep(vk::PipelineCreationFeedbackCreateInfo::default());
    // SAFETY: it is never freed, and nothing else refers to it yet.
    unsafe { (*endless).p_next = endless.cast() };
    assert_eq!(
        refusal(Info {
            p_next: endless.cast(),
            ..info
        }),
        Unrecordable::Invalid("a pNext chain has no end")
    );
}
