//! Waiting for a game whose launcher has exited.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, thread};

use super::program;
use crate::output::note;

/// How long the processes that a launcher left get to load the layer. Some never do, and never end.
const START_TIMEOUT: Duration = Duration::from_secs(10);
const POLL_PERIOD: Duration = Duration::from_millis(100);

/// Waits while a process has the layer loaded, or may be about to. Returns whether any process
/// that the program started is still running.
///
/// `has_played` says whether the trace has any pipeline yet.
pub fn wait(trace: &Path, has_played: impl Fn() -> bool) -> bool {
    let trace = fs::canonicalize(trace).unwrap_or_else(|_| trace.to_owned());
    let (mut deadline, mut has_told) = (None, false);
    while program::has_orphans() && !program::is_interrupted() {
        if let Some(descriptor) = find_descriptor(&trace) {
            if !has_told {
                note("the program has exited: waiting for the game that it started");
                has_told = true;
            }
            while leads_to(&descriptor, &trace) && !program::is_interrupted() {
                thread::sleep(POLL_PERIOD);
            }
            deadline = None;
        } else {
            let timeout = || {
                if has_played() {
                    POLL_PERIOD
                } else {
                    START_TIMEOUT
                }
            };
            if Instant::now() >= *deadline.get_or_insert_with(|| Instant::now() + timeout()) {
                break;
            }
            thread::sleep(POLL_PERIOD);
        }
    }
    program::has_orphans()
}

/// Some process's descriptor of the trace, which the layer keeps open. Process ids in the trace
/// would not do, since a container has its own.
fn find_descriptor(trace: &Path) -> Option<PathBuf> {
    let entries = |path: &Path| fs::read_dir(path).into_iter().flatten().flatten();
    let descriptors =
        entries("/proc".as_ref()).flat_map(|process| entries(&process.path().join("fd")));
    descriptors
        .map(|it| it.path())
        .find(|it| leads_to(it, trace))
}

fn leads_to(descriptor: &Path, file: &Path) -> bool {
    fs::read_link(descriptor).is_ok_and(|target| target == file)
}
