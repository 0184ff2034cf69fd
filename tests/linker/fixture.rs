//! A device, a cache, a linker and the workload, set up and checked for leaks.

use std::path::Path;

use ash::vk;
use pipewarm_ash::{
    DeviceOptions, LinkError, LinkedPipeline, Linker, Options, PipelineCache, Subsets,
};
use pipewarm_workload::{Gpu, GpuOptions, Target, Workload};
use xtask::drivers::{Driver, VENDORS};
use xtask::harness::{on_driver, on_drivers};

use crate::spy::{self, Kind};

pub const VERTEX_INPUT: Kind = Kind::Part(Subsets::VERTEX_INPUT);
pub const PRE_RASTERIZATION: Kind = Kind::Part(Subsets::PRE_RASTERIZATION);
pub const FRAGMENT_SHADER: Kind = Kind::Part(Subsets::FRAGMENT_SHADER);
pub const FRAGMENT_OUTPUT: Kind = Kind::Part(Subsets::FRAGMENT_OUTPUT);
pub const PARTS: [Kind; 4] = [
    VERTEX_INPUT,
    PRE_RASTERIZATION,
    FRAGMENT_SHADER,
    FRAGMENT_OUTPUT,
];
pub const TARGETS: [Target; 2] = [Target::RenderPass, Target::DynamicRendering];

pub struct Fixture<'a> {
    pub linker: Linker,
    pub cache: PipelineCache,
    pub workload: &'a Workload,
    pub gpu: &'a Gpu,
}

pub fn libraries() -> GpuOptions {
    GpuOptions::default().libraries(true)
}

/// Runs `test` on `driver` with an empty cache, under the validation layer.
pub fn validated(driver: Driver, test: impl FnOnce(Fixture<'_>)) {
    on_driver(driver, || {
        cold(libraries().validation(true), |options| options, test)
    });
}

/// Runs `test` on RADV 25 with an empty cache, and no layer between the linker and the driver.
pub fn bare(test: impl FnOnce(Fixture<'_>)) {
    on_driver(Driver::Radv25, || {
        cold(libraries(), |options| options, test)
    });
}

/// Runs `test` on each vendor's driver with an empty cache.
pub fn on_vendors(gpu: GpuOptions, test: impl Fn(Fixture<'_>)) {
    on_drivers(VENDORS, |_| cold(gpu.clone(), |options| options, &test));
}

pub fn cold(
    gpu: GpuOptions,
    device: impl FnOnce(DeviceOptions) -> DeviceOptions,
    test: impl FnOnce(Fixture<'_>),
) {
    in_folder(tempfile::tempdir().unwrap().path(), gpu, device, test);
}

/// Afterwards no pipeline may be left, and the validation layer must have been silent.
pub fn in_folder(
    folder: &Path,
    gpu: GpuOptions,
    device: impl FnOnce(DeviceOptions) -> DeviceOptions,
    test: impl FnOnce(Fixture<'_>),
) {
    let gpu = Gpu::new(&gpu).unwrap();
    let options = Options::for_app("tests", "linker").dir(folder);
    let (instance, physical) = (gpu.instance(), gpu.physical_device());
    // SAFETY: the handles belong together, and the fixture is dropped before the workload and the device.
    unsafe {
        let workload = Workload::new(gpu.device()).unwrap();
        let enabled =
            device(gpu.with_create_info(|info| DeviceOptions::default().enabled_in(info)));
        let cache = PipelineCache::open_with(
            instance,
            physical,
            &spy::device(instance, gpu.device()),
            &options,
            &enabled,
        );
        let cache = cache.unwrap();
        let linker = cache.linker(instance, physical);
        test(Fixture {
            linker,
            cache,
            workload: &workload,
            gpu: &gpu,
        });
    }
    assert_eq!(spy::alive(), 0, "pipelines were leaked");
    assert_eq!(gpu.finish(), Vec::<String>::new());
}

impl Fixture<'_> {
    pub fn describe<R>(
        &self,
        vertex: u32,
        fragment: u32,
        f: impl FnOnce(vk::GraphicsPipelineCreateInfo<'_>, [u64; 4]) -> R,
    ) -> R {
        self.workload
            .combination(vertex, fragment, Target::RenderPass, |info, keys| {
                f(*info, keys)
            })
    }

    pub fn keys(&self, vertex: u32, fragment: u32) -> [u64; 4] {
        self.describe(vertex, fragment, |_, keys| keys)
    }

    pub fn link_info(
        &self,
        info: &vk::GraphicsPipelineCreateInfo<'_>,
        keys: [u64; 4],
    ) -> Result<LinkedPipeline, LinkError> {
        // SAFETY: the tests' create infos are valid or never reach the driver, their keys name
        // their parts, and their objects outlive the optimised links.
        unsafe { self.linker.link(info, keys) }
    }

    pub fn prepare_info(
        &self,
        info: &vk::GraphicsPipelineCreateInfo<'_>,
        keys: [u64; 4],
        parts: Subsets,
    ) -> Result<(), LinkError> {
        // SAFETY: the workload's create infos are valid, their keys name their parts, and their
        // objects outlive the optimised links.
        unsafe { self.linker.prepare(info, keys, parts) }
    }

    pub fn try_link(&self, vertex: u32, fragment: u32) -> Result<LinkedPipeline, LinkError> {
        self.describe(vertex, fragment, |info, keys| self.link_info(&info, keys))
    }

    pub fn link(&self, vertex: u32, fragment: u32) -> LinkedPipeline {
        self.try_link(vertex, fragment).unwrap()
    }

    pub fn prepare(&self, vertex: u32, fragment: u32, parts: Subsets) {
        self.describe(vertex, fragment, |info, keys| {
            self.prepare_info(&info, keys, parts)
        })
        .unwrap();
    }

    /// The calls since the last time, once the optimised links have been made.
    pub fn settled_calls(&self) -> Vec<Kind> {
        self.linker.wait_idle();
        spy::take_calls()
    }

    pub fn run_a_frame(&self) {
        // SAFETY: nothing is on the GPU.
        unsafe { self.linker.frames_finished(self.linker.begin_frame()) };
    }

    /// Returns the cache's counts of pipelines and of hits.
    pub fn stats(&self) -> (u64, Option<u64>) {
        let stats = self.cache.stats();
        (stats.pipelines, stats.hits)
    }
}
