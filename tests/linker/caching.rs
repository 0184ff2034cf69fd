//! What is compiled when, what a later run finds, and the fallbacks.

use std::env;
use std::path::Path;

use ash::vk;
use pipewarm_ash::{LinkState, Saved, Subsets};
use pipewarm_workload::GpuOptions;
use xtask::drivers::Driver;
use xtask::harness::{child, on_driver, role};

use crate::rig::*;
use crate::spy::{self, Hold, Kind, Kind::*};

#[test]
fn a_new_combination_of_known_parts_compiles_nothing_before_it_is_usable() {
    validated(Driver::Radv25, |rig| {
        assert!(rig.linker.uses_libraries());
        rig.link(0, 0);
        assert_eq!(
            rig.settled_calls(),
            [&PARTS[..], &[Fast, Optimized]].concat()
        );
        rig.link(2, 1);
        assert_eq!(
            rig.settled_calls(),
            [PRE_RASTERIZATION, FRAGMENT_SHADER, Fast, Optimized]
        );
        assert_eq!(rig.stats(), (2, Some(0)));

        let hold = Hold::new(Optimized);
        let pipeline = rig.link(0, 1);
        assert_eq!(pipeline.state(), LinkState::FastLinked);
        assert!(spy::is_alive(pipeline.handle()));
        drop(hold);
        assert_eq!(rig.settled_calls(), [Fast, Optimized]);
        assert_eq!(pipeline.state(), LinkState::Optimized);

        assert_eq!(rig.link(0, 1).handle(), pipeline.handle());
        assert_eq!(rig.settled_calls(), []);
        assert_eq!(rig.stats(), (3, Some(1)));
    });
}

#[test]
fn parts_compiled_ahead_are_not_compiled_again() {
    validated(Driver::Radv25, |rig| {
        rig.prepare(0, 9, Subsets::VERTEX_INPUT | Subsets::PRE_RASTERIZATION);
        assert_eq!(spy::take_calls(), PARTS[..2]);
        rig.prepare(9, 0, Subsets::FRAGMENT_SHADER | Subsets::FRAGMENT_OUTPUT);
        assert_eq!(spy::take_calls(), PARTS[2..]);
        assert_eq!(rig.stats(), (0, Some(0)));
        rig.link(0, 0);
        assert_eq!(rig.settled_calls(), [Fast, Optimized]);
    });
}

/// Runs the current test as two processes, "first" and "second", that share a cache folder.
fn two_runs(gpu: GpuOptions, run: impl FnOnce(&str, Rig<'_>)) {
    const FOLDER: &str = "LINKER_TEST_FOLDER";
    if let Some(role) = role() {
        let folder = env::var_os(FOLDER).unwrap();
        return in_folder(Path::new(&folder), gpu, |it| it, |rig| run(&role, rig));
    }
    on_driver(Driver::Radv25, || {
        let folder = tempfile::tempdir().unwrap();
        for role in ["first", "second"] {
            assert!(
                child(role)
                    .env(FOLDER, folder.path())
                    .status()
                    .unwrap()
                    .success()
            );
        }
    });
}

#[test]
fn a_later_run_uses_the_optimised_pipelines_directly_and_compiles_nothing() {
    two_runs(libraries().validation(true), |role, rig| {
        let mut combinations = [(0, 0), (1, 4), (0, 4), (1, 0)];
        if role == "second" {
            // Each part is now made from another pipeline's create info.
            combinations.reverse();
        }
        let mut states = Vec::new();
        for (target, (vertex, fragment)) in
            TARGETS.iter().flat_map(|t| combinations.map(|c| (*t, c)))
        {
            let pipeline = rig
                .workload
                .combination(vertex, fragment, target, |info, keys| {
                    rig.link_info(info, keys)
                });
            states.push(pipeline.unwrap().state());
        }
        let (calls, stats) = (rig.settled_calls(), rig.stats());
        let saved = rig.cache.close().unwrap();
        if role == "first" {
            return assert_eq!(saved, Saved::Written);
        }
        assert_eq!(states, [LinkState::Optimized; 8]);
        assert!(
            !calls.contains(&Fast) && !calls.contains(&Optimized),
            "{calls:?}"
        );
        assert_eq!((stats, saved), ((8, Some(8)), Saved::Unchanged));
    });
}

#[test]
fn a_later_run_optimises_a_new_combination_of_cached_parts() {
    two_runs(libraries(), |role, rig| {
        if role == "first" {
            return rig.prepare(0, 0, Subsets::all());
        }
        let pipeline = rig.link(0, 0);
        assert_eq!(
            rig.settled_calls(),
            [&PARTS[..], &[Probe, Fast, Optimized]].concat()
        );
        assert_eq!(
            (pipeline.state(), rig.stats()),
            (LinkState::Optimized, (1, Some(1)))
        );
        assert_eq!(rig.cache.close().unwrap(), Saved::Written);
    });
}

#[test]
fn without_cache_control_a_later_run_links_fast_and_still_compiles_nothing() {
    two_runs(
        libraries().cache_control(false).validation(true),
        |role, rig| {
            rig.link(0, 0);
            assert_eq!(
                rig.settled_calls(),
                [&PARTS[..], &[Fast, Optimized]].concat()
            );
            assert_eq!(
                rig.cache.close().unwrap() == Saved::Written,
                role == "first"
            );
        },
    );
}

fn assert_makes_whole_pipelines(rig: Rig<'_>) {
    assert!(!rig.linker.uses_libraries());
    rig.prepare(0, 0, Subsets::all());
    let pipeline = rig.link(0, 0);
    assert_eq!(pipeline.state(), LinkState::Whole);
    assert_eq!(rig.link(0, 0).handle(), pipeline.handle());
    assert_eq!(rig.settled_calls(), [Kind::Whole]);

    rig.linker.release_pipeline(rig.keys(0, 0));
    assert_eq!(spy::alive(), 1);
    rig.run_a_frame();
    assert_eq!(spy::alive(), 0);
    rig.link(0, 0);
    assert_eq!(rig.stats(), (2, Some(1)));
}

#[test]
fn a_driver_without_the_extension_gets_whole_pipelines() {
    validated(Driver::Radv22, assert_makes_whole_pipelines);
}

#[test]
fn a_device_without_the_feature_enabled_gets_whole_pipelines() {
    on_driver(Driver::Radv25, || {
        cold(GpuOptions::default(), |it| it, assert_makes_whole_pipelines)
    });
}

#[test]
fn a_device_without_fast_linking_gets_whole_pipelines() {
    bare(|mut rig| {
        let instance = spy::instance_with(rig.gpu, |it| {
            it.graphics_pipeline_library_fast_linking = vk::FALSE;
        });
        // SAFETY: it is the same instance, and the rig drops the linker in time.
        rig.linker = unsafe { rig.cache.linker(&instance, rig.gpu.physical_device()) };
        assert_makes_whole_pipelines(rig);
    });
}

#[test]
fn a_device_whose_parts_need_matching_interpolation_gets_whole_pipelines() {
    bare(|mut rig| {
        let instance = spy::instance_with(rig.gpu, |it| {
            it.graphics_pipeline_library_independent_interpolation_decoration = vk::FALSE;
        });
        // SAFETY: as above.
        rig.linker = unsafe { rig.cache.linker(&instance, rig.gpu.physical_device()) };
        assert_makes_whole_pipelines(rig);
    });
}

#[test]
fn feedback_that_lies_changes_nothing_that_is_linked_or_saved() {
    two_runs(libraries(), |role, rig| {
        // SAFETY: the linker's request for feedback is valid during its call.
        spy::spy().after = Some(|info, _, _| unsafe {
            if let Some(it) = spy::find::<vk::PipelineCreationFeedbackCreateInfo<'_>>(info.p_next) {
                (*(*it).p_pipeline_creation_feedback).flags ^=
                    vk::PipelineCreationFeedbackFlags::APPLICATION_PIPELINE_CACHE_HIT;
            }
        });
        rig.link(0, 0);
        let (links, hits, saved) = match role {
            "first" => (&[Fast, Optimized][..], 1, Saved::Written),
            _ => (&[Probe][..], 0, Saved::Unchanged),
        };
        assert_eq!(rig.settled_calls(), [&PARTS[..], links].concat());
        assert_eq!(rig.stats(), (1, Some(hits)), "the lie was not told");
        assert_eq!(rig.cache.close().unwrap(), saved);
    });
}
