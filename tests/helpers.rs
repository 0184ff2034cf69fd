//! The creation helpers: feedback, the caller's chain, and serialized creation.

mod support;

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use ash::vk;
use pipewarm_ash::Features;
use pipewarm_workload::{GpuOptions, PipelineInfo};
use support::{Engine, compute_ids, faults, on_radv};
use xtask::drivers::Driver;
use xtask::harness::on_driver;

fn with_compute(
    engine: &Engine,
    number: u32,
    test: impl FnOnce(vk::ComputePipelineCreateInfo<'_>),
) {
    engine.workload.describe(number, |info| match info {
        PipelineInfo::Compute(info) => test(*info),
        PipelineInfo::Graphics { .. } => panic!("{number} is a graphics pipeline"),
    });
}

#[test]
fn a_batch_is_counted_pipeline_by_pipeline_and_its_chains_are_left_alone() {
    on_radv(|engine| {
        engine.fill(&[7]);
        let cache = engine.open();
        let mut worker = cache.worker();
        for (new, through_worker) in [(3, false), (11, true)] {
            with_compute(engine, new, |miss| {
                with_compute(engine, 7, |hit| {
                    let mut theirs = vk::PipelineCreationFeedback::default();
                    let mut stage = [vk::PipelineCreationFeedback::default()];
                    let mut request = vk::PipelineCreationFeedbackCreateInfo::default()
                        .pipeline_creation_feedback(&mut theirs)
                        .pipeline_stage_creation_feedbacks(&mut stage);
                    let infos = [miss, hit.push_next(&mut request)];
                    let heads = infos.map(|info| (info.p_next, info.flags));
                    // SAFETY: the workload's create infos are valid, and `request` outlives the
                    // call.
                    let pipelines = unsafe {
                        match through_worker {
                            true => worker.create_compute_pipelines(&infos, None),
                            false => cache.create_compute_pipelines(&infos, None),
                        }
                    };
                    let pipelines = pipelines.unwrap();
                    assert!(pipelines.len() == 2 && !pipelines.contains(&vk::Pipeline::null()));
                    engine.destroy(&pipelines);
                    assert_eq!(infos.map(|info| (info.p_next, info.flags)), heads);
                    assert!(request.p_next.is_null());
                    assert!(theirs.flags.contains(
                        vk::PipelineCreationFeedbackFlags::APPLICATION_PIPELINE_CACHE_HIT
                    ));
                });
            });
        }
        let stats = cache.stats();
        assert_eq!(
            (stats.pipelines, stats.hits, stats.misses),
            (4, Some(2), Some(2))
        );
        assert!(!stats.time.is_zero());
    });
}

#[test]
fn a_worker_asks_the_main_cache_through_chained_flags() {
    on_driver(Driver::Radv25, || {
        // RADV reads the structure without maintenance5; the validation layer is older than both.
        Engine::run(GpuOptions::default(), |engine| {
            let cache = engine.open();
            with_compute(engine, 3, |info| {
                let mut flags = vk::PipelineCreateFlags2CreateInfoKHR::default();
                // SAFETY: the workload's create info is valid, and `flags` outlives the call.
                let created = unsafe {
                    cache
                        .worker()
                        .create_compute_pipelines(&[info.push_next(&mut flags)], None)
                };
                engine.destroy(&created.unwrap());
                assert!(flags.flags.is_empty());
            });
            assert_eq!(engine.missing(cache.handle(), &[3]), [3]);
            assert_eq!(
                cache.worker().with_handle(|own| engine.missing(own, &[3])),
                [0; 0]
            );
        });
    });
}

#[test]
fn a_driver_that_has_the_extension_and_gives_no_feedback_makes_the_count_unknown() {
    on_radv(|engine| {
        let cache = engine.open();
        engine.create(&cache, &[3]);
        assert_eq!(cache.stats().hits, Some(0));
        with_compute(engine, 3, |info| {
            // The test chains a feedback request of its own, so that the fault can erase the
            // answer.
            let answer = Box::into_raw(Box::<vk::PipelineCreationFeedback>::default());
            let mut request = vk::PipelineCreationFeedbackCreateInfo {
                p_pipeline_creation_feedback: answer,
                ..Default::default()
            };
            let address = answer as usize;
            faults::on_compute(move |real| {
                let result = real();
                // SAFETY: the box is never freed, and the driver is done with it.
                unsafe { *(address as *mut vk::PipelineCreationFeedback) = Default::default() };
                result
            });
            // SAFETY: the workload's create info is valid, and `request` and its box outlive the
            // call.
            engine.destroy(
                &unsafe { cache.create_compute_pipelines(&[info.push_next(&mut request)], None) }
                    .unwrap(),
            );
        });
        let stats = cache.stats();
        assert_eq!((stats.pipelines, stats.hits, stats.misses), (2, None, None));
    });
}

#[test]
fn serialized_creation_lets_one_thread_into_the_driver_at_a_time() {
    static INSIDE: AtomicUsize = AtomicUsize::new(0);
    static MAX_INSIDE: AtomicUsize = AtomicUsize::new(0);
    on_radv(|engine| {
        for serialize in [true, false] {
            faults::on_compute(move |real| {
                MAX_INSIDE.fetch_max(INSIDE.fetch_add(1, SeqCst) + 1, SeqCst);
                match serialize {
                    true => thread::sleep(Duration::from_millis(5)),
                    false => support::eventually(|| MAX_INSIDE.load(SeqCst) > 1),
                }
                let result = real();
                INSIDE.fetch_sub(1, SeqCst);
                result
            });
            let device = engine.device_options().enabled(Features::CREATION_FEEDBACK);
            let cache = engine
                .try_open(&engine.options(), &device.serialize_creation(serialize))
                .unwrap();
            thread::scope(|scope| {
                scope.spawn(|| engine.create(&cache, &compute_ids(0..4)));
                scope.spawn(|| engine.create(&cache, &compute_ids(4..8)));
                scope.spawn(|| engine.create_on(&mut cache.worker(), &compute_ids(8..12)));
            });
            assert_eq!(MAX_INSIDE.load(SeqCst) == 1, serialize);
        }
    });
}

#[test]
fn a_lasting_lack_of_memory_is_not_blamed_on_the_cache() {
    on_radv(|engine| {
        engine.fill(&[3]);
        let cache = engine.open();
        // With no cache, a probe is refused before it needs any memory.
        faults::on_compute(|real| match real() {
            vk::Result::SUCCESS => vk::Result::ERROR_OUT_OF_DEVICE_MEMORY,
            refusal => refusal,
        });
        with_compute(engine, 3, |info| {
            let probe = info.flags(vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED);
            // SAFETY: the workload's create info is valid, and the added flag's feature is enabled.
            let failures = unsafe {
                [
                    cache.create_compute_pipelines(&[probe], None),
                    cache.worker().create_compute_pipelines(&[info], None),
                ]
            };
            for (made, _) in failures.map(Result::unwrap_err) {
                engine.destroy(&made);
            }
        });
        faults::clear();
        cache.close().unwrap();
        engine.assert_stored(&[3]);
    });
}
