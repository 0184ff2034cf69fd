//! When pipelines and parts are destroyed.

use std::ffi::c_void;
use std::{ptr, thread};

use ash::vk;
use pipewarm_ash::{DeviceOptions, LinkState, Subsets};
use xtask::drivers::Driver;
use xtask::harness::on_driver;

use crate::rig::*;
use crate::spy::{self, Hold, Kind::*};

#[test]
fn a_replaced_pipeline_lasts_until_every_frame_that_could_see_it_has_finished() {
    validated(Driver::Radv25, |rig| {
        // SAFETY: nothing is on the GPU.
        let finish = |frame| unsafe { rig.linker.frames_finished(frame) };
        let hold = Hold::new(Optimized);
        let pipeline = rig.link(0, 0);
        let submitted = rig.linker.begin_frame();
        let recording = rig.linker.begin_frame();
        let fast = pipeline.handle();
        drop(hold);
        rig.linker.wait_idle();
        let next = rig.linker.begin_frame();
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
    validated(Driver::Radv25, |rig| {
        let pipelines = [rig.link(0, 0), rig.link(0, 1)];
        rig.linker.wait_idle();
        rig.run_a_frame();
        assert_eq!(spy::alive(), 5 + 2);

        let frame = rig.linker.begin_frame();
        rig.linker.release_all_parts();
        rig.linker.release_all_pipelines();
        for pipeline in pipelines {
            assert_eq!(pipeline.state(), LinkState::Released);
            assert_eq!(pipeline.handle(), vk::Pipeline::null());
        }
        assert_eq!(spy::alive(), 5 + 2);
        // SAFETY: nothing is on the GPU.
        unsafe { rig.linker.frames_finished(frame) };
        assert_eq!(spy::alive(), 0);

        assert_eq!(rig.link(0, 0).state(), LinkState::Optimized);
        assert_eq!(rig.stats(), (3, Some(1)));
    });
}

#[test]
fn one_part_is_released_alone_and_goes_with_its_last_pipeline() {
    validated(Driver::Radv25, |rig| {
        let keys = rig.keys(0, 0);
        rig.prepare(0, 0, Subsets::all());
        rig.linker.release_part(Subsets::FRAGMENT_SHADER, keys[2]);
        assert_eq!(spy::alive(), 3);
        spy::take_calls();

        rig.link(0, 0);
        assert_eq!(rig.settled_calls(), [FRAGMENT_SHADER, Fast, Optimized]);
        rig.linker.release_part(Subsets::PRE_RASTERIZATION, keys[1]);
        rig.run_a_frame();
        assert_eq!(spy::alive(), 4 + 1);
        rig.linker.release_pipeline(keys);
        rig.run_a_frame();
        assert_eq!(spy::alive(), 3);
    });
}

#[test]
fn released_parts_outlast_the_optimised_links_that_need_them() {
    validated(Driver::Radv25, |rig| {
        let hold = Hold::new(Optimized);
        let pipelines = [rig.link(0, 0), rig.link(0, 1)];
        hold.wait_for_a_call();
        rig.linker.release_all_parts();
        rig.run_a_frame();
        drop(hold);
        rig.linker.wait_idle();
        assert_eq!(pipelines.map(|it| it.state()), [LinkState::Optimized; 2]);
    });
}

#[test]
fn releasing_a_pipeline_abandons_its_running_or_queued_link() {
    validated(Driver::Radv25, |rig| {
        let hold = Hold::new(Optimized);
        let pipelines = [rig.link(0, 0), rig.link(0, 1)];
        hold.wait_for_a_call();
        rig.linker.release_all_pipelines();
        rig.linker.release_all_parts();
        rig.run_a_frame();
        drop(hold);
        rig.linker.wait_idle();
        assert_eq!((spy::count(Optimized), spy::alive()), (1, 0));
        assert_eq!(pipelines.map(|it| it.state()), [LinkState::Released; 2]);
    });
}

#[test]
fn dropping_the_linker_does_not_wait_for_the_queue() {
    validated(Driver::Radv25, |rig| {
        let hold = Hold::new(Optimized);
        let running = rig.link(0, 0);
        rig.link(0, 1);
        hold.wait_for_a_call();
        // A queued link becomes all that holds one part, whose end then shows that the drop has begun.
        rig.linker.release_pipeline(rig.keys(0, 1));
        rig.linker.release_all_parts();
        rig.run_a_frame();
        rig.link(0, 2);
        let before = spy::alive();

        thread::scope(|scope| {
            scope.spawn(move || drop(rig.linker));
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
    validated(Driver::Radv25, |rig| {
        let first = rig.link(0, 0);
        rig.cache.close().unwrap();
        let second = rig.workload.combination(0, 1, TARGETS[0], |info, keys| {
            // SAFETY: the create info is valid, and the keys name its parts.
            unsafe { rig.linker.link(info, keys) }.unwrap()
        });
        rig.linker.wait_idle();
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
        cold(libraries(), options, |rig| {
            rig.link(0, 0);
            assert_eq!(rig.settled_calls().len(), 6);
        });
        assert_eq!(spy::spy().without_callbacks, 0);
    });
}
