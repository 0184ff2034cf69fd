//! Notices the 32-bit programs that use Vulkan where no 32-bit layer is installed. No code of ours
//! runs in them, and a launcher may have started them, so they are looked for in Linux's `/proc`.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Read;
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use pipewarm_hook::internal::layer::file_name;
use pipewarm_store::internal::thread;

use super::timeline::Timeline;
use crate::width::{HAS_TWO_WIDTHS, HOW_TO_ADD_32};

/// The time between looks grows from the first to the second, so that a short program is seen and a
/// long one is not disturbed.
const PERIODS: (Duration, Duration) = (Duration::from_millis(20), Duration::from_secs(2));

pub struct Watch {
    stop: mpsc::Sender<()>,
    /// It gives the name of each process that it found, by its id.
    thread: JoinHandle<BTreeMap<u32, String>>,
}

impl Watch {
    /// Starts watching this process's descendants, on a system where they can be 32-bit and be seen.
    pub fn start() -> Option<Self> {
        if !(HAS_TWO_WIDTHS && cfg!(target_os = "linux")) {
            return None;
        }
        let (stop, stopped) = mpsc::channel();
        let watch = move || {
            let (started, mut found) = (Instant::now(), BTreeMap::new());
            let period = || (started.elapsed() / 10).clamp(PERIODS.0, PERIODS.1);
            while stopped.recv_timeout(period()) == Err(RecvTimeoutError::Timeout) {
                for id in descendants() {
                    if !found.contains_key(&id) {
                        found.extend(name_if_32_bit_vulkan(id).map(|name| (id, name)));
                    }
                }
            }
            found
        };
        // This thread blocks signals, so those for the program still reach the main one.
        let thread = thread::spawn("pipewarm-watch", watch).ok()?;
        Some(Self { stop, thread })
    }

    /// Adds a warning for each program that was found, unless it has the hook and so was traced.
    pub fn finish(self, timeline: &mut Timeline) {
        drop(self.stop);
        for (id, name) in self.thread.join().unwrap_or_default() {
            let warning = format!(
                "{name} is a 32-bit program, and was not cached, since there is no 32-bit layer. \
                 {HOW_TO_ADD_32}"
            );
            let was_traced = timeline.processes.iter().any(|process| process.id == id);
            if !was_traced && !timeline.warnings.contains(&warning) {
                timeline.warnings.push(warning);
            }
        }
    }
}

fn folder_of(id: u32) -> PathBuf {
    format!("/proc/{id}").into()
}

fn descendants() -> Vec<u32> {
    let (mut found, mut parents) = (Vec::new(), vec![std::process::id()]);
    while let Some(parent) = parents.pop() {
        let threads = fs::read_dir(folder_of(parent).join("task"));
        for thread in threads.into_iter().flatten().flatten() {
            let children = fs::read_to_string(thread.path().join("children")).unwrap_or_default();
            for child in children.split_whitespace().flat_map(str::parse::<u32>) {
                found.push(child);
                parents.push(child);
            }
        }
    }
    found
}

/// The process's name, if it is a 32-bit one that has loaded the Vulkan loader.
fn name_if_32_bit_vulkan(id: u32) -> Option<String> {
    const ELF_32: [u8; 5] = *b"\x7fELF\x01";
    let (folder, mut start) = (folder_of(id), [0; 5]);
    let mut program = File::open(folder.join("exe")).ok()?;
    program.read_exact(&mut start).ok()?;
    let read =
        |name| Some(String::from_utf8_lossy(&fs::read(folder.join(name)).ok()?).into_owned());
    if start != ELF_32 || !read("maps")?.contains("/libvulkan.so") {
        return None;
    }
    // Under Wine the first argument is the Windows program, whereas `exe` is Wine.
    let first = read("cmdline")?.split('\0').next()?.replace('\\', "/");
    Some(file_name(first.as_ref()))
}
