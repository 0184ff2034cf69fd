//! The main promises on each vendor's driver, every process under the validation layer.

mod support;

use ash::vk;
use pipewarm_ash::{LinkState, PipelineCache, Reason, Saved};
use pipewarm_workload::{GpuOptions, Target};
use support::Engine;
use xtask::drivers::{Driver, VENDORS};
use xtask::harness;

/// Two sets of pipelines, each with a graphics pipeline and a compute one.
const FIRST: &[u32] = &[0, 3];
const SECOND: &[u32] = &[1, 7];

/// Runs `test` on each vendor's driver, and `child` in the processes that it starts.
fn on_vendors(child: impl FnOnce(&Engine), test: impl Fn(&Engine, Driver)) {
    let options = || GpuOptions::default().validation(true).libraries(true);
    if harness::role().is_some() {
        return Engine::run(options(), child);
    }
    harness::on_drivers(VENDORS, |driver| {
        Engine::run(options(), |engine| test(engine, driver));
    });
}

#[test]
fn a_cold_process_makes_the_next_one_warm() {
    let cold = |engine: &Engine| {
        let cache = engine.open();
        assert_eq!(cache.report().reason(), Some(Reason::NoFile));
        assert_eq!(engine.missing(cache.handle(), FIRST), FIRST);
        engine.create(&cache, FIRST);
        assert_eq!(cache.close().unwrap(), Saved::Written);
    };
    on_vendors(cold, |engine, driver| {
        engine.run_child("cold");
        let cache = engine.open();
        assert_eq!(engine.missing(cache.handle(), FIRST), [0; 0]);
        engine.create(&cache, FIRST);
        assert_eq!(cache.stats().hits, (driver != Driver::Turnip).then_some(2));
        assert_eq!(cache.close().unwrap(), Saved::Unchanged);
    });
}

#[test]
fn two_overlapping_saves_both_survive() {
    on_vendors(
        |engine| drop(engine.fill(SECOND)),
        |engine, _| {
            let cache = engine.open();
            engine.compile(cache.handle(), FIRST);
            engine.run_child("other");
            assert_eq!(cache.close().unwrap(), Saved::Written);
            engine.assert_stored(&[FIRST, SECOND].concat());
        },
    );
}

/// Links one combination and waits until it is optimised. Returns the state that it began in.
fn link(engine: &Engine, cache: &PipelineCache) -> LinkState {
    // SAFETY: these are the cache's handles, and the linker is dropped before the workload.
    let linker = unsafe { cache.linker(engine.gpu.instance(), engine.gpu.physical_device()) };
    let link = |info: &vk::GraphicsPipelineCreateInfo<'_>, keys| {
        // SAFETY: the create info is valid, and the keys name its parts.
        unsafe { linker.link(info, keys) }.unwrap()
    };
    let pipeline = engine.workload.combination(0, 1, Target::RenderPass, link);
    let first = pipeline.state();
    linker.wait_idle();
    let _ = linker.begin_frame();
    assert_eq!(pipeline.state(), LinkState::Optimized);
    first
}

#[test]
fn a_link_that_one_process_optimised_is_ready_in_the_next() {
    let cold = |engine: &Engine| {
        let cache = engine.open();
        link(engine, &cache);
        assert_eq!(cache.close().unwrap(), Saved::Written);
    };
    on_vendors(cold, |engine, _| {
        engine.run_child("cold");
        let cache = engine.open();
        assert_eq!(link(engine, &cache), LinkState::Optimized);
        assert_eq!(cache.close().unwrap(), Saved::Unchanged);
    });
}
