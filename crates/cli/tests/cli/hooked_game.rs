//! A game with the hook, which a test runs as its own child.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use ash::vk;
use pipewarm_hook::{Options, Settings};
use pipewarm_workload::{Gpu, GpuOptions, Workload};
use xtask::drivers::Driver;
use xtask::fault_layer::{Call, FaultLayer};
use xtask::harness;

use crate::support::*;

/// One launch with the folder `dir`. The script's words are settings, such as `app=game`, `name=editor`,
/// `version=2` and `shipped=FILE`, and then steps. `forest:0-3` creates four pipelines
/// with that label, and `replay` lets replay run to its end.
pub fn game(driver: Driver, dir: &Path, script: &str) -> Command {
    let mut command = harness::child(script);
    driver.apply(&mut command).unwrap();
    command.env("PIPEWARM_DIR", dir).stdout(Stdio::null());
    command
}

/// Runs a launch, and gives the pipelines that the driver compiled, in order.
#[track_caller]
pub fn compiled(mut launch: Command) -> Vec<u32> {
    let below = FaultLayer::new().unwrap();
    below.enable(&mut launch).unwrap();
    launch.exits(0);
    let created = below.ended(Call::Pipeline).into_iter();
    created
        .filter(|it| it.compiled)
        .map(|it| it.constant / 4)
        .collect()
}

/// Plays the script, if this process is a [`game`]. Each test that starts one calls this first.
pub fn is_game() -> bool {
    let Some(script) = harness::role() else {
        return false;
    };
    let words = || script.split_whitespace();
    let setting = |name: &str| words().find_map(|it| it.strip_prefix(name)?.strip_prefix('='));
    let options = Options::for_app("", setting("app").unwrap_or("Studio/Game"))
        .name(setting("name").unwrap_or("default"))
        .content_version(setting("version").map_or(0, |it| it.parse().unwrap()));
    let mut settings = Settings::new(&options).replay_threads(1);
    if let Some(file) = setting("shipped") {
        settings = settings.shipped_recipes(file);
    }
    // SAFETY: the entry is the loader's.
    let (entry, hook) =
        unsafe { pipewarm_hook::hook(ash::Entry::load().unwrap(), settings) }.unwrap();
    hook.replay().pause();
    let gpu = Gpu::with_entry(entry, &GpuOptions::default()).unwrap();
    hook.replay().wait();
    // SAFETY: the workload is dropped before the device.
    let workload = unsafe { Workload::new(gpu.device()) }.unwrap();
    for word in words().filter(|word| !word.contains('=')) {
        let Some((label, numbers)) = word.split_once(':') else {
            // After a rest, replay no longer leaves the game the next few to compile for itself.
            std::thread::sleep(Duration::from_millis(300));
            hook.replay().resume();
            hook.replay().wait();
            continue;
        };
        hook.set_labels(&[label]);
        let (first, last) = numbers.split_once('-').unwrap_or((numbers, numbers));
        for number in first.parse::<u32>().unwrap()..=last.parse().unwrap() {
            // SAFETY: a null cache is allowed, and the pipeline is never used. Every fourth is a
            // compute pipeline, which is the quickest to compile.
            unsafe {
                let pipeline = workload.create(number * 4 + 3, vk::PipelineCache::null());
                gpu.device().destroy_pipeline(pipeline.unwrap(), None);
            }
        }
    }
    if let Err(error) = hook.replay().check_shipped() {
        eprintln!("shipped: {error}");
    }
    true
}
