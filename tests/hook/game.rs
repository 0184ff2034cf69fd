//! A program that uses the hook.

use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, slice};

use ash::vk;
use pipewarm_hook::{Hook, Options};
use pipewarm_workload::{Gpu, GpuOptions, PipelineInfo, Workload};
use xtask::drivers::Driver;
use xtask::harness;

use crate::support::Engine;

pub const NO_CACHE: vk::PipelineCache = vk::PipelineCache::null();
pub const PROBE: vk::PipelineCreateFlags =
    vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
/// An autosave period that no test outlasts.
pub const NEVER: Duration = Duration::from_secs(3600);

/// Runs `test` on RADV 25.0.7, with an empty cache folder.
pub fn in_folder(test: impl FnOnce(&Path)) {
    harness::on_driver(Driver::Radv25, || test(tempfile::tempdir().unwrap().path()));
}

pub fn options(dir: &Path) -> Options {
    Options::for_app("Studio", "Game").dir(dir)
}

pub fn hooked(options: &Options) -> (ash::Entry, Hook) {
    // SAFETY: the entry is the loader's.
    unsafe { pipewarm_hook::hook(ash::Entry::load().unwrap(), options) }.unwrap()
}

/// This test again, where [`played`] gives `role` and `dir`.
pub fn child(role: &str, dir: &Path) -> Command {
    let mut command = harness::child(role);
    command.env("TEST_DIR", dir).stdout(Stdio::null());
    command
}

pub fn played() -> Option<(String, PathBuf)> {
    Some((harness::role()?, env::var_os("TEST_DIR")?.into()))
}

#[track_caller]
pub fn succeeds(command: &mut Command) {
    let status = command.status().unwrap();
    assert!(status.success(), "{status}");
}

/// Those of `numbers` that a new start in `dir` would have to compile, by the driver's own word.
pub fn not_stored(dir: &Path, numbers: &[u32]) -> Vec<u32> {
    let game = Game::with(&options(dir).read_only(true), &GpuOptions::default());
    game.missing(NO_CACHE, numbers)
}

pub struct Game {
    engine: Engine,
    pub hook: Hook,
}

impl Game {
    /// With the validation layer below the hook.
    pub fn start(dir: &Path) -> Self {
        Self::with(&options(dir), &GpuOptions::default().validation(true))
    }

    pub fn with(options: &Options, gpu: &GpuOptions) -> Self {
        let (entry, hook) = hooked(options);
        Self::through(entry, hook, gpu)
    }

    pub fn through(entry: ash::Entry, hook: Hook, gpu: &GpuOptions) -> Self {
        let gpu = Gpu::with_entry(entry, gpu).unwrap();
        let engine = Engine {
            // SAFETY: an engine drops its workload before its device.
            workload: unsafe { Workload::new(gpu.device()) }.unwrap(),
            device: gpu.device().clone(),
            gpu,
            dir: PathBuf::new(),
        };
        Self { engine, hook }
    }

    /// How many pipelines were created, came from a shard, and went through none.
    pub fn counts(&self) -> [u64; 3] {
        let counts = self.hook.counts();
        [counts.pipelines, counts.from_shards, counts.unsharded]
    }

    /// Lends `f` the create infos of the compute pipelines `numbers`, all at once.
    pub fn batch<R>(
        &self,
        numbers: &[u32],
        f: impl FnOnce(&mut [vk::ComputePipelineCreateInfo<'_>]) -> R,
    ) -> R {
        self.gather(numbers, &[], f)
    }

    fn gather<R>(
        &self,
        numbers: &[u32],
        earlier: &[vk::ComputePipelineCreateInfo<'_>],
        f: impl FnOnce(&mut [vk::ComputePipelineCreateInfo<'_>]) -> R,
    ) -> R {
        let Some((first, rest)) = numbers.split_first() else {
            return f(&mut earlier.to_vec());
        };
        self.workload.describe(*first, |info| match info {
            PipelineInfo::Compute(info) => {
                self.gather(rest, &[earlier, slice::from_ref(info)].concat(), f)
            }
            PipelineInfo::Graphics { .. } => panic!("{first} is a graphics pipeline"),
        })
    }

    /// Destroys the device, and checks that the validation layer, if on, had nothing to say.
    #[track_caller]
    pub fn finish(self) {
        let Engine { workload, gpu, .. } = self.engine;
        drop(workload);
        assert_eq!(gpu.finish(), Vec::<String>::new());
    }
}

impl Deref for Game {
    type Target = Engine;

    fn deref(&self) -> &Engine {
        &self.engine
    }
}

/// Waits for an autosave. The bound only turns a hang into a failure.
#[track_caller]
pub fn wait_until_stored(dir: &Path, number: u32) {
    let stored = (0..150).any(|_| {
        std::thread::sleep(Duration::from_millis(200));
        not_stored(dir, &[number]).is_empty()
    });
    assert!(stored, "{number} was never saved");
}
