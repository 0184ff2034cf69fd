//! What the tests of faults share.

use std::fmt::Debug;
use std::process::Command;
use std::thread;

use xtask::fault_layer::{Call, Event, Fault, FaultLayer, Pick, Stage};
use xtask::game::{Install, Leaving, Pipeline, Way};

pub const WAYS: [Way; 2] = [Way::Hook, Way::Layer];
pub const NONE: [Pipeline; 0] = [];

/// Runs every case at once, each on a thread named after it, since they mostly wait.
pub fn for_each<T: Debug + Send>(cases: impl IntoIterator<Item = T>, test: impl Fn(T) + Sync) {
    thread::scope(|scope| {
        for case in cases {
            let thread = thread::Builder::new().name(format!("{case:?}"));
            thread.spawn_scoped(scope, || test(case)).unwrap();
        }
    });
}

/// Each case by each way in.
pub fn by_each_way<T: Copy>(cases: &[T]) -> Vec<(Way, T)> {
    let by = |way| cases.iter().map(move |case| (way, *case));
    WAYS.into_iter().flat_map(by).collect()
}

pub fn no_fault() -> FaultLayer {
    FaultLayer::new().unwrap()
}

pub fn fault(fault: Fault, call: Call, pick: Pick) -> FaultLayer {
    no_fault().inject(fault, call, pick)
}

/// A launch that lets replay finish, and leaves. Gives whether it lived.
pub fn survives(install: &Install, below: &FaultLayer) -> bool {
    let mut game = install.launch(below);
    let status = install.await_replay(&mut game).leave(Leaving::Return);
    status.code() == Some(Leaving::CODE)
}

/// The pipelines that replay began to create.
pub fn replayed(below: &FaultLayer) -> Vec<Event> {
    let mut events = below.events();
    events.retain(|it| it.stage == Stage::Began && it.call == Call::Pipeline && it.is_pipewarms());
    events
}

/// Asserts that none of our threads was in the driver, or entered it, once it began to tear itself down.
#[track_caller]
pub fn assert_out_of_driver_at_teardown(below: &FaultLayer) {
    let events = below.events();
    let is_teardown = |it: &Event| matches!(it.call, Call::Teardown | Call::DestroyDevice);
    let teardown = events.iter().position(is_teardown).unwrap_or(events.len());
    let (before, after) = events.split_at(teardown);
    let count = |stage| {
        let ours = before.iter().filter(|it| it.is_pipewarms());
        ours.filter(|it| it.stage == stage).count()
    };
    assert_eq!(count(Stage::Began), count(Stage::Ended), "calls left open");
    let late = after.iter().find(|it| it.is_pipewarms());
    assert!(late.is_none(), "{late:?}");
}

/// Runs `setup` in the child, just before the program starts.
///
/// # Safety
///
/// `setup` makes only system calls.
pub unsafe fn before_exec(command: &mut Command, setup: fn()) {
    use std::os::unix::process::CommandExt;

    // SAFETY: system calls are sound between `fork` and `exec`.
    unsafe {
        command.pre_exec(move || {
            setup();
            Ok(())
        });
    }
}
