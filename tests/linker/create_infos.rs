//! The unusual create infos that Vulkan allows, and those that it forbids.

use std::ptr;

use ash::vk::{
    self, GraphicsPipelineLibraryFlagsEXT as LibraryFlags, PipelineCreateFlags as Flags,
};
use pipewarm_ash::{LinkError, LinkState, SubsetError, Subsets};
use pipewarm_workload::Target;
use xtask::drivers::Driver;
use xtask::harness::on_driver;

use crate::fixture::*;
use crate::offscreen::Renderer;
use crate::spy::{self, Kind, Kind::*};

fn all_steps() -> Vec<Kind> {
    [&PARTS[..], &[Fast, Optimized]].concat()
}

/// The parts that were compiled, once `info` has been linked and optimised.
fn parts_of(
    fixture: &Fixture<'_>,
    info: &vk::GraphicsPipelineCreateInfo<'_>,
    keys: [u64; 4],
) -> Vec<Kind> {
    let pipeline = fixture.link_info(info, keys).unwrap();
    let mut calls = fixture.settled_calls();
    assert_eq!(pipeline.state(), LinkState::Optimized);
    calls.retain(|call| matches!(call, Part(_)));
    calls
}

#[test]
fn parts_are_compiled_ahead_with_a_null_layout_and_no_stages() {
    validated(Driver::Radv25, |fixture| {
        fixture.describe(0, 0, |info, keys| {
            let interfaces = vk::GraphicsPipelineCreateInfo {
                layout: vk::PipelineLayout::null(),
                stage_count: 0,
                p_stages: ptr::null(),
                p_rasterization_state: ptr::null(),
                p_dynamic_state: ptr::null(),
                ..info
            };
            let parts = Subsets::VERTEX_INPUT | Subsets::FRAGMENT_OUTPUT;
            fixture.prepare_info(&interfaces, keys, parts).unwrap();
            assert_eq!(spy::take_calls(), [VERTEX_INPUT, FRAGMENT_OUTPUT]);
            assert_eq!(parts_of(&fixture, &info, keys), PARTS[1..3]);
        });
    });
}

#[test]
fn a_layout_with_a_null_set_layout_is_linked() {
    let test = |fixture: Fixture<'_>| {
        let (device, renderer) = (fixture.gpu.device(), Renderer::new(fixture.gpu).unwrap());
        let sets = [vk::DescriptorSetLayout::null()];
        let ranges = [vk::PushConstantRange::default()
            .stage_flags(vk::ShaderStageFlags::VERTEX)
            .size(4)];
        let layout = vk::PipelineLayoutCreateInfo::default()
            .flags(vk::PipelineLayoutCreateFlags::INDEPENDENT_SETS_EXT)
            .set_layouts(&sets)
            .push_constant_ranges(&ranges);
        // SAFETY: the extension allows null set layouts.
        let layout = unsafe { device.create_pipeline_layout(&layout, None) }.unwrap();
        renderer.describe(Target::RenderPass, |info| {
            assert_eq!(parts_of(&fixture, &info.layout(layout), [0; 4]), PARTS);
        });
        drop(fixture.linker);
        // SAFETY: the linker is gone.
        unsafe { device.destroy_pipeline_layout(layout, None) };
    };
    // This runs with no validation layer: version 1.3.239 does not allow both shader parts the same null set.
    on_driver(Driver::Radv25Shim, || cold(libraries(), |it| it, test));
}

#[test]
fn library_structures_that_add_nothing_are_accepted() {
    validated(Driver::Radv25, |fixture| {
        fixture.describe(0, 0, |info, keys| {
            let mut none = vk::PipelineLibraryCreateInfoKHR::default();
            assert!(none.p_libraries.is_null());
            let mut all = vk::GraphicsPipelineLibraryCreateInfoEXT::default()
                .flags(LibraryFlags::from_raw(Subsets::all().bits()));
            assert_eq!(
                parts_of(
                    &fixture,
                    &info.push_next(&mut none).push_next(&mut all),
                    keys
                ),
                PARTS
            );
        });
    });
}

#[test]
fn the_engines_own_link_with_a_null_layout_goes_to_the_driver_as_it_is() {
    bare(|fixture| {
        let device = fixture.gpu.device();
        let libraries = fixture.describe(0, 0, |info, _| {
            [0b0111, 0b1000].map(|subsets| {
                let mut own = vk::GraphicsPipelineLibraryCreateInfoEXT::default()
                    .flags(LibraryFlags::from_raw(subsets));
                let mut info = info.flags(Flags::LIBRARY_KHR).push_next(&mut own);
                if subsets == 0b1000 {
                    info.stage_count = 0;
                }
                // SAFETY: the create info has the state of these subsets.
                unsafe { device.create_graphics_pipelines(Default::default(), &[info], None) }
                    .unwrap()[0]
            })
        });
        let mut link = vk::PipelineLibraryCreateInfoKHR::default().libraries(&libraries);
        let mut info = vk::GraphicsPipelineCreateInfo::default().push_next(&mut link);
        info.p_rasterization_state = ptr::dangling();
        assert_eq!(
            fixture.link_info(&info, [0; 4]).unwrap().state(),
            LinkState::Whole
        );
        assert_eq!(fixture.settled_calls(), [Fast]);
        drop(fixture.linker);
        for library in libraries {
            // SAFETY: the pipeline that linked it is gone.
            unsafe { device.destroy_pipeline(library, None) };
        }
    });
}

#[test]
fn a_pipeline_with_no_fragment_shader_is_linked() {
    validated(Driver::Radv25, |fixture| {
        fixture.describe(0, 0, |mut info, keys| {
            info.stage_count = 1;
            assert_eq!(parts_of(&fixture, &info, keys), PARTS);
        });
    });
}

#[test]
fn static_discard_is_made_whole_and_dynamic_discard_is_linked() {
    on_vendors(libraries(), |fixture| {
        let discard = vk::PipelineRasterizationStateCreateInfo::default()
            .rasterizer_discard_enable(true)
            .line_width(1.0);
        fixture.describe(0, 0, |info, _| {
            let ignored = vk::GraphicsPipelineCreateInfo {
                stage_count: 1,
                p_tessellation_state: ptr::null(),
                p_viewport_state: ptr::null(),
                p_multisample_state: ptr::null(),
                p_depth_stencil_state: ptr::null(),
                p_color_blend_state: ptr::null(),
                ..info.rasterization_state(&discard)
            };
            fixture.link_info(&ignored, [1; 4]).unwrap();
            assert_eq!(fixture.settled_calls(), [Whole]);

            use vk::DynamicState as State;
            let states = [
                State::VIEWPORT,
                State::SCISSOR,
                State::RASTERIZER_DISCARD_ENABLE,
            ];
            let dynamic = vk::PipelineDynamicStateCreateInfo::default().dynamic_states(&states);
            let info = info.rasterization_state(&discard).dynamic_state(&dynamic);
            assert_eq!(parts_of(&fixture, &info, [2; 4]), PARTS);
        });
    });
}

#[test]
fn depth_state_is_not_read_without_a_depth_attachment() {
    validated(Driver::Radv25, |fixture| {
        fixture
            .workload
            .combination(0, 0, Target::DynamicRendering, |info, mut keys| {
                let colors = [vk::Format::R8G8B8A8_UNORM];
                let rendering =
                    vk::PipelineRenderingCreateInfo::default().color_attachment_formats(&colors);
                let depthless = vk::GraphicsPipelineCreateInfo {
                    p_next: ptr::from_ref(&rendering).cast(),
                    p_depth_stencil_state: ptr::dangling(),
                    ..*info
                };
                assert_eq!(parts_of(&fixture, &depthless, keys), PARTS);
                // The fragment shader's key is the same, but that part tests no depth.
                keys[3] += 1;
                assert_eq!(parts_of(&fixture, info, keys), PARTS[2..]);
            });
    });
}

#[test]
fn chained_flags_replace_the_plain_ones_and_the_chain_is_left_alone() {
    bare(|fixture| {
        fixture
            .workload
            .combination(0, 0, Target::DynamicRendering, |info, keys| {
                let flags2 = vk::PipelineCreateFlags2CreateInfoKHR {
                    p_next: info.p_next,
                    ..Default::default()
                };
                let mut chained = info.flags(Flags::LIBRARY_KHR);
                chained.p_next = ptr::from_ref(&flags2).cast();
                fixture.link_info(&chained, keys).unwrap();
                assert_eq!(fixture.settled_calls(), all_steps());
                // SAFETY: the structure is a live local. The read is volatile so that a write through the chain shows.
                let after = unsafe { ptr::read_volatile(&flags2) };
                assert_eq!(
                    (after.flags, after.p_next),
                    (Default::default(), info.p_next)
                );
            });
    });
}

#[test]
fn what_cannot_be_split_is_made_whole() {
    bare(|fixture| {
        fixture.describe(0, 0, |info, _| {
            let unknown = vk::BaseInStructure {
                s_type: vk::StructureType::from_raw(1_000_999_000),
                ..Default::default()
            };
            let mut chained = info;
            chained.p_next = ptr::from_ref(&unknown).cast();
            for (key, info) in (0..).zip([chained, info.flags(Flags::ALLOW_DERIVATIVES)]) {
                fixture
                    .prepare_info(&info, [key; 4], Subsets::all())
                    .unwrap();
                assert_eq!(
                    fixture.link_info(&info, [key; 4]).unwrap().state(),
                    LinkState::Whole
                );
                assert_eq!(fixture.settled_calls(), [Whole]);
            }
        });
    });
}

#[test]
fn an_engine_that_refuses_to_compile_gets_known_combinations_only() {
    bare(|fixture| {
        fixture.describe(0, 0, |info, keys| {
            let refusing = info.flags(Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED);
            let error = fixture.link_info(&refusing, keys).unwrap_err();
            assert_eq!(
                error,
                LinkError::Driver(vk::Result::PIPELINE_COMPILE_REQUIRED)
            );
            fixture.prepare_info(&info, keys, Subsets::all()).unwrap();
            spy::take_calls();
            assert_eq!(parts_of(&fixture, &refusing, keys), []);
        });
    });
}

#[test]
fn the_engines_own_request_for_feedback_is_answered() {
    use vk::PipelineCreationFeedbackFlags as Answer;
    validated(Driver::Radv25, |fixture| {
        let ask = || {
            let mut answer = vk::PipelineCreationFeedback::default();
            let mut stages = [vk::PipelineCreationFeedback::default().flags(Answer::VALID); 2];
            fixture.describe(0, 0, |info, keys| {
                let mut request = vk::PipelineCreationFeedbackCreateInfo::default()
                    .pipeline_creation_feedback(&mut answer)
                    .pipeline_stage_creation_feedbacks(&mut stages);
                fixture
                    .link_info(&info.push_next(&mut request), keys)
                    .unwrap();
            });
            assert!(stages.iter().all(|stage| stage.flags.is_empty()));
            answer.flags
        };
        assert_eq!(ask(), Answer::VALID);
        let hit = Answer::VALID | Answer::APPLICATION_PIPELINE_CACHE_HIT;
        assert_eq!(ask(), hit, "the linker has the pipeline");
        fixture.linker.release_all_pipelines();
        assert_eq!(ask(), hit, "the linker has its parts");
    });
}

#[test]
fn an_incomplete_create_info_is_refused_before_the_driver_is_called() {
    bare(|fixture| {
        fixture.describe(0, 0, |info, keys| {
            let with = |subsets| {
                let mut own = vk::GraphicsPipelineLibraryCreateInfoEXT::default()
                    .flags(LibraryFlags::from_raw(subsets));
                fixture
                    .link_info(&info.push_next(&mut own), keys)
                    .unwrap_err()
            };
            assert_eq!(with(0), SubsetError::EmptyFlags.into());
            assert!(with(0x1f).to_string().contains("unknown bits 0x10"));
            assert!(with(0b0111).to_string().contains("lacks FRAGMENT_OUTPUT"));
            let library = fixture.link_info(&info.flags(Flags::LIBRARY_KHR), keys);
            assert_eq!(library.unwrap_err(), LinkError::IsLibrary);
            let nothing = fixture.prepare_info(&info, keys, Subsets::empty());
            assert_eq!(nothing, Err(SubsetError::EmptyFlags.into()));
        });
        assert_eq!(spy::take_calls(), []);
    });
}
