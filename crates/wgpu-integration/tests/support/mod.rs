//! What the tests share.

pub mod spy;
pub mod workload;

use std::ops::Range;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use pipewarm_wgpu::{Options, PipelineCache};
use workload::Workload;

const DIR: &str = "PIPEWARM_TEST_DIR";

pub fn options(dir: &Path) -> Options {
    Options::for_app("", "test").dir(dir)
}

/// This test as another process, which finds `dir` through [`child_options`].
pub fn child(role: &str, dir: &Path) -> Command {
    let mut command = xtask::harness::child(role);
    command.env(DIR, dir);
    command
}

pub fn child_options() -> Options {
    options(std::env::var_os(DIR).unwrap().as_ref())
}

#[track_caller]
pub fn succeeds(mut command: Command) {
    xtask::shell::output(&mut command).unwrap();
}

/// A device that fails the test, when dropped, if wgpu has reported an error or a loss.
pub struct Engine {
    pub adapter: wgpu::Adapter,
    pub device: wgpu::Device,
    pub workload: Workload,
    complaints: Arc<Mutex<Vec<String>>>,
}

impl Engine {
    pub fn new() -> Self {
        let adapter = workload::adapter();
        let device = spy::device(&adapter);
        let complaints = Arc::<Mutex<Vec<String>>>::default();
        let (errors, losses) = (Arc::clone(&complaints), Arc::clone(&complaints));
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            errors.lock().unwrap().push(error.to_string());
        }));
        device.set_device_lost_callback(move |reason, message| {
            if reason != wgpu::DeviceLostReason::Destroyed {
                losses.lock().unwrap().push(message);
            }
        });
        Self {
            workload: Workload::new(&device),
            adapter,
            device,
            complaints,
        }
    }

    pub fn open(&self, options: &Options) -> PipelineCache {
        PipelineCache::open(&self.adapter, &self.device, options).unwrap()
    }

    /// Creates the pipelines, and returns how many the driver found in the cache.
    pub fn hits(&self, cache: &PipelineCache, pipelines: Range<u32>) -> usize {
        let before = spy::HITS.load(Relaxed);
        pipelines.for_each(|k| drop(self.workload.create(k, cache.handle())));
        spy::HITS.load(Relaxed) - before
    }

    pub fn take_complaints(&self) -> Vec<String> {
        std::mem::take(&mut self.complaints.lock().unwrap())
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert_eq!(self.take_complaints(), [""; 0]);
        }
    }
}
