//! When pipelines and parts are destroyed.

use std::ffi::c_void;
use std::{ptr, thread};

use ash::vk;
use pipewarm_ash::{DeviceOptions, LinkState, Subsets};
use xtask::drivers::Driver;
use xtask::harness::on_driver;

use crate::fixture::*;
use crate::spy::{self, Hold, Kind::*};

#[test]
fn a_replaced_pipeline_lasts_until_every_frame_that_could_see_it_has_finished() {
    validated(Driver::Radv25, |fixture| {
        // SAFETY: nothing is on the GPU.
        let finish = |frame| unsafe { fixture.linker.frames_finished(frame) };
        let hold = Hold::new(Optimized);
        let pipeline = fixture.link(0, 0);
        let submitted = fixture.linker.begin_frame();
        let recording = fixture.linker.begin_frame();
        let fast = pipeline.handle();
        drop(hold);
        fixture.linker.wait_idle();
        let next = fixture.linker.begin_frame();
        assert_ne!(pipeline.handle(), fast);

        finish(submitted);
        assert!(spy::is_alive(fast));
        finish(recording);
        assert!(!spy::is_alive(fast));
        finish(next);
        assert!(spy::is_alive(pipeline.handle()));
    });
}

#[test]
fn releasing_everything_destroys_everything_once_the_frames_have_finished() {
    validated(Driver::Radv25, |fixture| {
        let pipelines = [fixture.link(0, 0), fixture.link(0, 1)];
        fixture.linker.wait_idle();
        fixture.run_a_frame();
        assert_eq!(spy::alive(), 5 + 2);

        let frame = fixture.linker.begin_frame();
        fixture.linker.release_all_parts();
        fixture.linker.release_all_pipelines();
        for pipeline in pipelines {
            assert_eq!(pipeline.state(), LinkState::Released);
            assert_eq!(pipeline.handle(), vk::Pipeline::null());
        }
        assert_eq!(spy::alive(), 5 + 2);
        // SAFETY: nothing is on the GPU.
        unsafe { fixture.linker.frames_finished(frame) };
        assert_eq!(spy::alive(), 0);

        assert_eq!(fixture.link(0, 0).state(), LinkState::Optimized);
        assert_eq!(fixture.stats(), (3, Some(1)));
    });
}

#[test]
fn one_part_is_released_alone_and_goes_with_its_last_pipeline() {
    validated(Driver::Radv25, |fixture| {
        let keys = fixture.keys(0, 0);
        fixture.prepare(0, 0, Subsets::all());
        fixture
            .linker
            .release_part(Subsets::FRAGMENT_SHADER, keys[2]);
        assert_eq!(spy::alive(), 3);
        spy::take_calls();

        fixture.link(0, 0);
        assert_eq!(fixture.settled_calls(), [FRAGMENT_SHADER, Fast, Optimized]);
        fixture
            .linker
            .release_part(Subsets::PRE_RASTERIZATION, keys[1]);
        fixture.run_a_frame();
        assert_eq!(spy::alive(), 4 + 1);
        fixture.linker.release_pipeline(keys);
        fixture.run_a_frame();
        assert_eq!(spy::alive(), 3);
    });
}

#[test]
fn released_parts_outlast_the_optimised_links_that_need_them() {
    validated(Driver::Radv25, |fixture| {
        let hold = Hold::new(Optimized);
        let pipelines = [fixture.link(0, 0), fixture.link(0, 1)];
        hold.wait_for_a_call();
        fixture.linker.release_all_parts();
        fixture.run_a_frame();
        drop(hold);
        fixture.linker.wait_idle();
        assert_eq!(pipelines.map(|it| it.state()), [LinkState::Optimized; 2]);
    });
}

#[test]
fn releasing_a_pipeline_abandons_its_running_or_queued_link() {
    validated(Driver::Radv25, |fixture| {
        let hold = Hold::new(Optimized);
        let pipelines = [fixture.link(0, 0), fixture.link(0, 1)];
        hold.wait_for_a_call();
        fixture.linker.release_all_pipelines();
        fixture.linker.release_all_parts();
        fixture.run_a_frame();
        drop(hold);
        fixture.linker.wait_idle();
        assert_eq!((spy::count(Optimized), spy::alive()), (1, 0));
        assert_eq!(pipelines.map(|it| it.state()), [LinkState::Released; 2]);
    });
}

#[test]
fn dropping_the_linker_does_not_wait_for_the_queue() {
    validated(Driver::Radv25, |fixture| {
        let hold = Hold::new(Optimized);
        let running = fixture.link(0, 0);
        fixture.link(0, 1);
        hold.wait_for_a_call();
        // Only a queued link now holds one part, so that part's destruction shows that the drop has begun.
        fixture.linker.release_pipeline(fixture.keys(0, 1));
        fixture.linker.release_all_parts();
        fixture.run_a_frame();
        fixture.link(0, 2);
        let before = spy::alive();

        thread::scope(|scope| {
            scope.spawn(move || drop(fixture.linker));
            while spy::alive() == before {
                thread::yield_now();
            }
            drop(hold);
        });
        assert_eq!(spy::count(Optimized), 1);
        assert_eq!(running.state(), LinkState::Released);
    });
}

#[test]
fn the_linker_outlives_its_cache() {
    validated(Driver::Radv25, |fixture| {
        let first = fixture.link(0, 0);
        fixture.cache.close().unwrap();
        let second = fixture
            .workload
            .combination(0, 1, TARGETS[0], |info, keys| {
                // SAFETY: the create info is valid, and the keys name its parts.
                unsafe { fixture.linker.link(info, keys) }.unwrap()
            });
        fixture.linker.wait_idle();
        assert_eq!([first.state(), second.state()], [LinkState::Optimized; 2]);
    });
}

#[cfg(unix)]
#[test]
fn every_pipeline_is_made_and_destroyed_with_the_allocation_callbacks() {
    type Scope = vk::SystemAllocationScope;
    unsafe extern "C" {
        fn posix_memalign(memory: *mut *mut c_void, align: usize, size: usize) -> i32;
        fn realloc(memory: *mut c_void, size: usize) -> *mut c_void;
        fn free(memory: *mut c_void);
    }
    unsafe extern "system" fn allocate(
        _: *mut c_void,
        size: usize,
        align: usize,
        _: Scope,
    ) -> *mut c_void {
        let mut memory = ptr::null_mut();
        // SAFETY: the alignment is a power of two, and a multiple of a pointer's size.
        unsafe { posix_memalign(&mut memory, align.max(16), size) };
        memory
    }
    unsafe extern "system" fn grow(
        _: *mut c_void,
        old: *mut c_void,
        size: usize,
        align: usize,
        _: Scope,
    ) -> *mut c_void {
        assert!(align <= 16);
        // SAFETY: `old` is null or from these callbacks.
        unsafe { realloc(old, size) }
    }
    unsafe extern "system" fn give_back(_: *mut c_void, memory: *mut c_void) {
        // SAFETY: `memory` is null or from these callbacks.
        unsafe { free(memory) }
    }
    let callbacks = vk::AllocationCallbacks::default()
        .pfn_allocation(Some(allocate))
        .pfn_reallocation(Some(grow))
        .pfn_free(Some(give_back));
    on_driver(Driver::Radv25, || {
        let options = |options: DeviceOptions| options.allocation_callbacks(callbacks);
        cold(libraries(), options, |fixture| {
            fixture.link(0, 0);
            assert_eq!(fixture.settled_calls().len(), 6);
        });
        assert_eq!(spy::spy().without_callbacks, 0);
    });
}
