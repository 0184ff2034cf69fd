//! Threads that ask together, failures, and the background thread.

use std::collections::HashSet;
use std::sync::Barrier;
use std::thread;

use ash::vk;
use pipewarm_ash::{CacheFlags, DeviceOptions, LinkError, LinkState, LinkedPipeline};
use xtask::drivers::Driver;
use xtask::harness::on_driver;

use crate::fixture::*;
use crate::spy::{self, Hold, Kind::*};

const OUT_OF_MEMORY: LinkError = LinkError::Driver(vk::Result::ERROR_OUT_OF_HOST_MEMORY);

fn together<T: Send>(threads: u32, work: impl Fn(u32) -> T + Sync) -> Vec<T> {
    let (start, work) = (&Barrier::new(threads as usize), &work);
    thread::scope(|scope| {
        let spawn = |number| {
            scope.spawn(move || {
                start.wait();
                work(number)
            })
        };
        let threads: Vec<_> = (0..threads).map(spawn).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

/// Eight threads, two for each combination of two vertex and two fragment shaders.
fn crowd(fixture: &Fixture<'_>) -> Vec<LinkedPipeline> {
    let pipelines = together(8, |number| fixture.link(number & 2, number & 1));
    fixture.linker.wait_idle();
    pipelines
}

#[test]
fn threads_that_ask_together_compile_each_part_and_combination_once() {
    validated(Driver::Radv25, |fixture| {
        let handles: HashSet<_> = crowd(&fixture).iter().map(LinkedPipeline::handle).collect();
        assert_eq!(handles.len(), 4);
        assert_eq!(PARTS.map(spy::count), [1, 2, 2, 1]);
        assert_eq!([Fast, Optimized].map(spy::count), [4, 4]);
        assert_eq!(fixture.stats().0, 4);
    });
}

#[test]
fn a_slow_compile_does_not_hold_up_known_parts() {
    bare(|fixture| {
        fixture.link(0, 0);
        fixture.link(2, 1);
        fixture.settled_calls();
        thread::scope(|scope| {
            let hold = Hold::new(FRAGMENT_SHADER);
            scope.spawn(|| fixture.link(0, 2));
            hold.wait_for_a_call();
            assert!(spy::is_alive(fixture.link(0, 1).handle()));
        });
    });
}

#[test]
fn serialized_creation_lets_one_call_at_a_time_reach_the_driver() {
    let choices: [fn(DeviceOptions) -> DeviceOptions; 2] = [
        |options| options.serialize_creation(true),
        |options| options.flags(CacheFlags::EXTERNALLY_SYNCHRONIZED),
    ];
    for options in choices {
        on_driver(Driver::Radv25, || {
            cold(libraries().validation(true), options, |fixture| {
                drop(crowd(&fixture))
            });
            assert_eq!(spy::spy().most_running, 1);
        });
    }
}

#[test]
fn a_failure_costs_one_caller_and_the_others_go_on() {
    for failing in [FRAGMENT_SHADER, Fast] {
        bare(|fixture| {
            spy::spy().fail = Some(failing);
            let results = together(4, |_| fixture.try_link(0, 0));
            let errors: Vec<_> = results.into_iter().filter_map(Result::err).collect();
            assert_eq!(errors, [OUT_OF_MEMORY]);
            assert_eq!([PRE_RASTERIZATION, failing].map(spy::count), [1, 3 + 1]);
            assert_eq!(fixture.stats().0, 1);
        });
    }
}

#[test]
fn a_failed_optimised_link_leaves_the_fast_one_in_place() {
    bare(|fixture| {
        spy::spy().fail = Some(Optimized);
        let pipelines = [fixture.link(0, 0), fixture.link(0, 1)];
        fixture.linker.wait_idle();
        fixture.run_a_frame();
        assert!(spy::is_alive(pipelines[0].handle()));
        assert_eq!(
            pipelines.map(|it| it.state()),
            [LinkState::FastLinked, LinkState::Optimized]
        );
    });
}

#[cfg(target_os = "linux")]
#[test]
fn only_the_optimising_thread_has_a_low_priority() {
    use std::fs::{read_dir, read_to_string};
    use std::path::Path;

    // Niceness and policy are fields 19 and 41 of `stat`, in which the name is field 2.
    let nice_and_policy = |task: &Path| {
        let stat = read_to_string(task.join("stat")).unwrap();
        let fields: Vec<_> = stat.rsplit_once(") ").unwrap().1.split(' ').collect();
        [19, 41].map(|field| fields[field - 3].parse::<i32>().unwrap())
    };
    let own = Path::new("/proc/thread-self");
    let before = nice_and_policy(own);
    bare(|fixture| {
        fixture.link(0, 0);
        fixture.linker.wait_idle();
        let mut tasks = read_dir("/proc/self/task")
            .unwrap()
            .map(|task| task.unwrap().path());
        let named = |task: &Path| read_to_string(task.join("comm")).unwrap() == "pipewarm-link\n";
        let optimiser = tasks.find(|task| named(task)).unwrap();
        const SCHED_BATCH: i32 = 3;
        assert_eq!(
            nice_and_policy(&optimiser),
            [(before[0] + 10).min(19), SCHED_BATCH]
        );
        assert_eq!(nice_and_policy(own), before);
    });
}
