//! An engine on a real driver, for the tests.

#![allow(dead_code, reason = "each test program uses a part")]

pub mod faults;

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, fs, thread};

use ash::vk;
use pipewarm_ash::{DeviceOptions, Error, Options, PipelineCache, Reason, Saved, Store};
use pipewarm_workload::{Gpu, GpuOptions, PipelineInfo, Workload};
use xtask::drivers::Driver;
use xtask::harness;

pub const RADV: &[Driver] = &[Driver::Radv25, Driver::Radv22];
const DIR_VARIABLE: &str = "TEST_DIR";

/// The numbers of compute pipelines, which are the quickest to compile.
pub fn compute_ids(range: std::ops::Range<u32>) -> Vec<u32> {
    range.map(|n| 4 * n + 3).collect()
}

/// Runs `test` on both RADV releases, each in its own process, with the validation layer on.
pub fn on_radv(test: impl Fn(&Engine)) {
    harness::on_drivers(RADV, |_| {
        Engine::run(GpuOptions::default().validation(true), &test)
    });
}

pub struct Engine {
    pub workload: Workload,
    /// The real device, behind the function pointers of [`faults`].
    pub device: ash::Device,
    pub gpu: Gpu,
    pub dir: PathBuf,
}

impl Engine {
    /// Runs `test`, then checks that the validation layer, if on, had nothing to say. A process
    /// from [`Engine::child`] shares its parent's cache folder.
    pub fn run(options: GpuOptions, test: impl FnOnce(&Self)) {
        let inherited = env::var_os(DIR_VARIABLE).map(PathBuf::from);
        let own = inherited.is_none().then(|| tempfile::tempdir().unwrap());
        let dir = inherited
            .or(own.as_ref().map(|own| own.path().to_owned()))
            .unwrap();
        let gpu = Gpu::new(&options).unwrap();
        // SAFETY: the workload is dropped before the device is destroyed.
        let workload = unsafe { Workload::new(gpu.device()) }.unwrap();
        let engine = Self {
            workload,
            device: faults::wrap(&gpu),
            gpu,
            dir,
        };
        test(&engine);
        let Self { workload, gpu, .. } = engine;
        drop(workload);
        assert_eq!(gpu.finish(), Vec::<String>::new());
    }

    /// In a process from [`Engine::child`], runs `body` with its role and returns true.
    pub fn run_if_child(body: impl FnOnce(&Self, &str)) -> bool {
        let Some(role) = harness::role() else {
            return false;
        };
        Self::run(GpuOptions::default(), |engine| body(engine, &role));
        true
    }

    pub fn child(&self, role: &str) -> Command {
        let mut command = harness::child(role);
        command.env(DIR_VARIABLE, &self.dir).stdout(Stdio::null());
        command
    }

    #[track_caller]
    pub fn run_child(&self, role: &str) {
        assert!(self.child(role).status().unwrap().success(), "{role}");
    }

    pub fn options(&self) -> Options {
        Options::for_app("Studio", "Game").dir(&self.dir)
    }

    pub fn store(&self) -> Store {
        Store::open(&self.options()).unwrap()
    }

    pub fn device_options(&self) -> DeviceOptions {
        // SAFETY: this is the device's own create info, so its `pNext` chain is valid.
        let enabled =
            |info: &vk::DeviceCreateInfo<'_>| unsafe { DeviceOptions::default().enabled_in(info) };
        self.gpu
            .with_create_info(enabled)
            .api_version(self.gpu.api_version())
    }

    pub fn open(&self) -> PipelineCache {
        self.open_as(&self.options())
    }

    pub fn open_as(&self, options: &Options) -> PipelineCache {
        self.try_open(options, &self.device_options()).unwrap()
    }

    pub fn try_open(
        &self,
        options: &Options,
        device: &DeviceOptions,
    ) -> Result<PipelineCache, Error> {
        let (instance, gpu) = (self.gpu.instance(), self.gpu.physical_device());
        // SAFETY: no cache outlives the test's closure, and the device outlives that.
        unsafe { PipelineCache::open_with(instance, gpu, &self.device, options, device) }
    }

    /// Creates pipelines with a raw handle, as an engine that uses no helper does.
    pub fn compile(&self, cache: vk::PipelineCache, numbers: &[u32]) {
        for number in numbers {
            // SAFETY: the cache is this device's.
            self.destroy(&[unsafe { self.workload.create(*number, cache) }.unwrap()]);
        }
    }

    /// Creates pipelines through the cache's helpers.
    pub fn create(&self, cache: &PipelineCache, numbers: &[u32]) {
        for number in numbers {
            // SAFETY: the workload's create infos are valid.
            let created = self.workload.describe(*number, |info| unsafe {
                match info {
                    PipelineInfo::Graphics { info, .. } => {
                        cache.create_graphics_pipelines(&[*info], None)
                    }
                    PipelineInfo::Compute(info) => cache.create_compute_pipelines(&[*info], None),
                }
            });
            self.destroy(&created.unwrap());
        }
    }

    /// Creates pipelines through a worker's helpers.
    pub fn create_on(&self, worker: &mut pipewarm_ash::Worker, numbers: &[u32]) {
        for number in numbers {
            // SAFETY: the workload's create infos are valid.
            let created = self.workload.describe(*number, |info| unsafe {
                match info {
                    PipelineInfo::Graphics { info, .. } => {
                        worker.create_graphics_pipelines(&[*info], None)
                    }
                    PipelineInfo::Compute(info) => worker.create_compute_pipelines(&[*info], None),
                }
            });
            self.destroy(&created.unwrap());
        }
    }

    pub fn destroy(&self, pipelines: &[vk::Pipeline]) {
        for pipeline in pipelines {
            // SAFETY: the pipeline is this device's, and these tests submit no work that uses it.
            unsafe { self.device.destroy_pipeline(*pipeline, None) };
        }
    }

    /// Those of `numbers` that the driver cannot make from `cache` without compiling.
    pub fn missing(&self, cache: vk::PipelineCache, numbers: &[u32]) -> Vec<u32> {
        let fail = vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
        let device = self.gpu.device();
        // SAFETY: the create infos are valid, and the flag's feature is enabled.
        let probe = |info: PipelineInfo<'_>| unsafe {
            match info {
                PipelineInfo::Graphics { info, .. } => {
                    device.create_graphics_pipelines(cache, &[info.flags(fail)], None)
                }
                PipelineInfo::Compute(info) => {
                    device.create_compute_pipelines(cache, &[info.flags(fail)], None)
                }
            }
        };
        let is_missing = |number: &u32| {
            self.workload
                .describe(*number, probe)
                .map(|hit| self.destroy(&hit))
                .is_err()
        };
        numbers.iter().copied().filter(is_missing).collect()
    }

    /// One whole launch that compiles these pipelines and saves. Returns the cache's file.
    pub fn fill(&self, numbers: &[u32]) -> PathBuf {
        let cache = self.open();
        self.compile(cache.handle(), numbers);
        let path = cache.report().path().unwrap().to_owned();
        assert_eq!(cache.close().unwrap(), Saved::Written);
        path
    }

    /// Those of `numbers` that a new start lacks, or why it is cold. It changes no file.
    pub fn missing_on_disk(&self, numbers: &[u32]) -> Result<Vec<u32>, Reason> {
        let cache = self.open_as(&self.options().read_only(true));
        cache
            .report()
            .reason()
            .map_or_else(|| Ok(self.missing(cache.handle(), numbers)), Err)
    }

    #[track_caller]
    pub fn assert_stored(&self, numbers: &[u32]) {
        assert_eq!(self.missing_on_disk(numbers), Ok(vec![]));
    }

    /// Files other than caches, their records of use, and the lock.
    pub fn stray_files(&self) -> Vec<PathBuf> {
        let files = fs::read_dir(self.store().folder())
            .unwrap()
            .map(|file| file.unwrap().path());
        let usual = |file: &Path| {
            ["pwc", "used", "lock"]
                .iter()
                .any(|end| file.extension().unwrap() == *end)
        };
        files.filter(|file| !usual(file)).collect()
    }
}

/// Waits for another thread. The bound only turns a hang into a failure.
#[track_caller]
pub fn eventually(mut done: impl FnMut() -> bool) {
    let happened = (0..12_000).any(|_| {
        thread::sleep(Duration::from_millis(5));
        done()
    });
    assert!(happened, "it never happened");
}

/// Chooses a trial's size: `full` under `cargo xtask soak`, and otherwise `quick`.
pub fn quick_or_soak<T>(quick: T, full: T) -> T {
    if std::env::var_os("PIPEWARM_SOAK").is_some() {
        full
    } else {
        quick
    }
}

/// Waits for a child to print `word` on a line of its own.
pub fn wait_for_line(child: &mut Child, word: &str) {
    let lines = BufReader::with_capacity(1, child.stdout.as_mut().unwrap()).lines();
    assert!(
        lines.map(Result::unwrap).any(|line| line == word),
        "it ended before {word:?}"
    );
}
