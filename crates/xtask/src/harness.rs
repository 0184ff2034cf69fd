//! Runs a test on a real driver, or as several processes.
//!
//! A driver is chosen by the environment that a process starts with, so these functions run the current
//! test again in a child process. Code outside the closure runs in the parent *and* in each child:
//! put the whole test inside.
//!
//! ```no_run
//! use xtask::drivers::Driver;
//! use xtask::harness::{child, on_driver, role};
//!
//! // The body of a `#[test]`:
//! if let Some(role) = role() {
//!     assert_eq!(role, "writer");
//!     return;
//! }
//! on_driver(Driver::Radv25, || {
//!     assert!(child("writer").status().unwrap().success());
//! });
//! ```

use std::cell::Cell;
use std::process::Command;
use std::{env, thread};

use crate::drivers::Driver;

/// The variable that names the one test that a child runs.
const TEST: &str = "XTASK_TEST";
/// The variable that says which of that test's closures the child runs, counted from 0 over every
/// call and driver.
const CLOSURE_INDEX: &str = "XTASK_CLOSURE_INDEX";
/// The variable that [`child`] sets and [`role`] reads.
const ROLE: &str = "XTASK_ROLE";

/// A child prints this after its closure, since a test program also succeeds when it runs nothing.
const FINISHED: &str = "[the closure finished]";

thread_local! {
    static NEXT_INDEX: Cell<u32> = const { Cell::new(0) };
    static IN_CLOSURE: Cell<bool> = const { Cell::new(false) };
}

/// Runs `test` in a child process on `driver`. Call it from the test's own thread.
///
/// # Panics
///
/// With the child's output, unless `test` ran to its end there. Also if the drivers cannot be fetched,
/// or if called from inside another such closure.
#[track_caller]
pub fn on_driver(driver: Driver, test: impl FnOnce()) {
    assert!(
        !IN_CLOSURE.get(),
        "`on_driver` does not nest: use `child` and `Driver::apply`"
    );
    let index = NEXT_INDEX.replace(NEXT_INDEX.get() + 1).to_string();
    match env::var(CLOSURE_INDEX) {
        Err(_) => run_child(driver, &index),
        Ok(wanted) if wanted == index => {
            IN_CLOSURE.set(true);
            test();
            IN_CLOSURE.set(false);
            println!("{FINISHED}");
        }
        Ok(_) => {}
    }
}

/// Runs `test` on each of `drivers` in turn, each in a child process of its own.
///
/// # Panics
///
/// As [`on_driver`] does.
#[track_caller]
pub fn on_drivers(drivers: &[Driver], mut test: impl FnMut(Driver)) {
    assert!(!drivers.is_empty(), "no driver to run the test on");
    for &driver in drivers {
        on_driver(driver, || test(driver));
    }
}

/// The role that [`child`] gave this process, if it started it.
pub fn role() -> Option<String> {
    env::var(ROLE).ok()
}

/// A command that runs the current test again, with this process's environment, where [`role`] returns `role`.
///
/// Its standard output holds a few lines from the test runner around the test's own.
///
/// # Panics
///
/// If the current test is unknown: outside a child process, call it from the test's own thread.
#[track_caller]
pub fn child(role: &str) -> Command {
    let mut command = this_test();
    command.env(ROLE, role);
    command
}

#[track_caller]
fn this_test() -> Command {
    let name = env::var(TEST)
        .ok()
        .or_else(|| {
            thread::current()
                .name()
                .filter(|&name| name != "main")
                .map(str::to_owned)
        })
        .expect("the harness must be called from the test's own thread");
    let mut command = Command::new(env::current_exe().expect("the test program has no path"));
    // Without `--quiet`, the runner may put the test's name on the same line as its first output.
    command
        .args([
            &name,
            "--exact",
            "--nocapture",
            "--include-ignored",
            "--quiet",
        ])
        .env(TEST, &name);
    command
}

#[track_caller]
fn run_child(driver: Driver, index: &str) {
    let mut command = this_test();
    if let Err(error) = driver.apply(&mut command) {
        panic!("{error:#}");
    }
    let output = command
        .env(CLOSURE_INDEX, index)
        .output()
        .expect("cannot start the test program");
    let (stdout, stderr) = (
        String::from_utf8_lossy(&output.stdout),
        String::from_utf8_lossy(&output.stderr),
    );
    assert!(
        output.status.success(),
        "failed on {driver} ({}):\n{stdout}{stderr}",
        output.status
    );
    assert!(
        stdout.contains(FINISHED),
        "the closure did not finish on {driver}:\n{stdout}{stderr}"
    );
    print!("--- on {driver}{stdout}{stderr}");
}
