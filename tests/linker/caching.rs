//! What is compiled when, what a later run finds, and the fallbacks.

use std::env;
use std::path::Path;

use ash::vk;
use pipewarm_ash::{LinkState, Saved, Subsets};
use pipewarm_workload::GpuOptions;
use xtask::drivers::Driver;
use xtask::harness::{child, on_driver, role};

use crate::fixture::*;
use crate::spy::{self, Hold, Kind, Kind::*};

#[test]
fn a_new_combination_of_known_parts_compiles_nothing_before_it_is_usable() {
    validated(Driver::Radv25, |fixture| {
        assert!(fixture.linker.uses_libraries());
        fixture.link(0, 0);
        assert_eq!(
            fixture.settled_calls(),
            [&PARTS[..], &[Fast, Optimized]].concat()
        );
        fixture.link(2, 1);
        assert_eq!(
            fixture.settled_calls(),
            [PRE_RASTERIZATION, FRAGMENT_SHADER, Fast, Optimized]
        );
        assert_eq!(fixture.stats(), (2, Some(0)));

        let hold = Hold::new(Optimized);
        let pipeline = fixture.link(0, 1);
        assert_eq!(pipeline.state(), LinkState::FastLinked);
        assert!(spy::is_alive(pipeline.handle()));
        drop(hold);
        assert_eq!(fixture.settled_calls(), [Fast, Optimized]);
        assert_eq!(pipeline.state(), LinkState::Optimized);

        assert_eq!(fixture.link(0, 1).handle(), pipeline.handle());
        assert_eq!(fixture.settled_calls(), []);
        assert_eq!(fixture.stats(), (3, Some(1)));
    });
}

#[test]
fn parts_compiled_ahead_are_not_compiled_again() {
    validated(Driver::Radv25, |fixture| {
        fixture.prepare(0, 9, Subsets::VERTEX_INPUT | Subsets::PRE_RASTERIZATION);
        assert_eq!(spy::take_calls(), PARTS[..2]);
        fixture.prepare(9, 0, Subsets::FRAGMENT_SHADER | Subsets::FRAGMENT_OUTPUT);
        assert_eq!(spy::take_calls(), PARTS[2..]);
        assert_eq!(fixture.stats(), (0, Some(0)));
        fixture.link(0, 0);
        assert_eq!(fixture.settled_calls(), [Fast, Optimized]);
    });
}

/// Runs the current test as two processes, "first" and "second", that share a cache folder.
fn two_runs(gpu: GpuOptions, run: impl FnOnce(&str, Fixture<'_>)) {
    const FOLDER: &str = "LINKER_TEST_FOLDER";
    if let Some(role) = role() {
        let folder = env::var_os(FOLDER).unwrap();
        return in_folder(
            Path::new(&folder),
            gpu,
            |it| it,
            |fixture| run(&role, fixture),
        );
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
    two_runs(libraries().validation(true), |role, fixture| {
        let mut combinations = [(0, 0), (1, 4), (0, 4), (1, 0)];
        if role == "second" {
            // Each part is now made from another pipeline's create info.
            combinations.reverse();
        }
        let mut states = Vec::new();
        for (target, (vertex, fragment)) in
            TARGETS.iter().flat_map(|t| combinations.map(|c| (*t, c)))
        {
            let pipeline = fixture
                .workload
                .combination(vertex, fragment, target, |info, keys| {
                    fixture.link_info(info, keys)
                });
            states.push(pipeline.unwrap().state());
        }
        let (calls, stats) = (fixture.settled_calls(), fixture.stats());
        let saved = fixture.cache.close().unwrap();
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
    two_runs(libraries(), |role, fixture| {
        if role == "first" {
            return fixture.prepare(0, 0, Subsets::all());
        }
        let pipeline = fixture.link(0, 0);
        assert_eq!(
            fixture.settled_calls(),
            [&PARTS[..], &[Probe, Fast, Optimized]].concat()
        );
        assert_eq!(
            (pipeline.state(), fixture.stats()),
            (LinkState::Optimized, (1, Some(1)))
        );
        assert_eq!(fixture.cache.close().unwrap(), Saved::Written);
    });
}

#[test]
fn without_cache_control_a_later_run_links_fast_and_still_compiles_nothing() {
    two_runs(
        libraries().cache_control(false).validation(true),
        |role, fixture| {
            fixture.link(0, 0);
            assert_eq!(
                fixture.settled_calls(),
                [&PARTS[..], &[Fast, Optimized]].concat()
            );
            assert_eq!(
                fixture.cache.close().unwrap() == Saved::Written,
                role == "first"
            );
        },
    );
}

fn assert_makes_whole_pipelines(fixture: Fixture<'_>) {
    assert!(!fixture.linker.uses_libraries());
    fixture.prepare(0, 0, Subsets::all());
    let pipeline = fixture.link(0, 0);
    assert_eq!(pipeline.state(), LinkState::Whole);
    assert_eq!(fixture.link(0, 0).handle(), pipeline.handle());
    assert_eq!(fixture.settled_calls(), [Kind::Whole]);

    fixture.linker.release_pipeline(fixture.keys(0, 0));
    assert_eq!(spy::alive(), 1);
    fixture.run_a_frame();
    assert_eq!(spy::alive(), 0);
    fixture.link(0, 0);
    assert_eq!(fixture.stats(), (2, Some(1)));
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
    bare(|mut fixture| {
        let instance = spy::instance_with(fixture.gpu, |it| {
            it.graphics_pipeline_library_fast_linking = vk::FALSE;
        });
        // SAFETY: the instance is the cache's, and the fixture drops the linker before the device.
        fixture.linker = unsafe {
            fixture
                .cache
                .linker(&instance, fixture.gpu.physical_device())
        };
        assert_makes_whole_pipelines(fixture);
    });
}

#[test]
fn a_device_whose_parts_need_matching_interpolation_gets_whole_pipelines() {
    bare(|mut fixture| {
        let instance = spy::instance_with(fixture.gpu, |it| {
            it.graphics_pipeline_library_independent_interpolation_decoration = vk::FALSE;
        });
        // SAFETY: the instance is the cache's, and the fixture drops the linker before the device.
        fixture.linker = unsafe {
            fixture
                .cache
                .linker(&instance, fixture.gpu.physical_device())
        };
        assert_makes_whole_pipelines(fixture);
    });
}

#[test]
fn feedback_that_lies_changes_nothing_that_is_linked_or_saved() {
    two_runs(libraries(), |role, fixture| {
        // SAFETY: the linker's request for feedback is valid during its call.
        spy::spy().after = Some(|info, _, _| unsafe {
            if let Some(it) = spy::find::<vk::PipelineCreationFeedbackCreateInfo<'_>>(info.p_next) {
                (*(*it).p_pipeline_creation_feedback).flags ^=
                    vk::PipelineCreationFeedbackFlags::APPLICATION_PIPELINE_CACHE_HIT;
            }
        });
        fixture.link(0, 0);
        let (links, hits, saved) = match role {
            "first" => (&[Fast, Optimized][..], 1, Saved::Written),
            _ => (&[Probe][..], 0, Saved::Unchanged),
        };
        assert_eq!(fixture.settled_calls(), [&PARTS[..], links].concat());
        assert_eq!(fixture.stats(), (1, Some(hits)), "the lie was not told");
        assert_eq!(fixture.cache.close().unwrap(), saved);
    });
}
