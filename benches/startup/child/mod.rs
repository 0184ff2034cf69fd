//! The measured processes. Each prints its metrics as JSON.

mod grid;
mod loading_screen;
mod play;
mod probes;
mod shader_objects;
mod shards;
mod start;
mod threads;
mod unchanged;
mod wgpu_start;

use std::time::Instant;

use anyhow::Result;
use ash::vk;
use pipewarm_ash::{DeviceOptions, PipelineCache};
use pipewarm_workload::{Gpu, GpuOptions, Workload};

use crate::job::{Job, Metrics, Work};

pub fn run(job: &Job) -> Result<()> {
    let mut meter = Meter::default();
    match job.work {
        Work::Start {
            contender,
            old,
            new,
        } => start::run(job, &mut meter, contender, old, new),
        Work::Wgpu { contender, count } => wgpu_start::run(job, &mut meter, contender, count),
        Work::Unchanged {
            contender,
            pipelines,
            threads,
        } => unchanged::run(job, &mut meter, contender, pipelines, threads),
        Work::LoadingScreen { replays, count } => {
            loading_screen::run(job, &mut meter, replays, count)
        }
        Work::Play(ref play) => play::run(job, &mut meter, play),
        Work::ShaderObjects { count, .. } => shader_objects::run(&mut meter, count),
        Work::Fill { bytes } => threads::fill(job, &mut meter, bytes),
        Work::Threads {
            workers,
            threads,
            count,
        } => threads::run(job, &mut meter, workers, threads, count),
        Work::Grid { libraries, side } => grid::run(job, &mut meter, libraries, side),
        Work::FillShards { count } => shards::fill(job, &mut meter, count),
        Work::ShardFloor { count } => shards::floor(job, &mut meter, count),
        Work::ShardThreads {
            contender,
            autosaves,
            count,
        } => shards::two_threads(job, &mut meter, contender, autosaves, count),
        Work::GrowShards { runs } => shards::grow(job, &mut meter, runs),
        Work::ShardStates { count } => shards::states(job, &mut meter, count),
    }?;
    println!("{}", serde_json::to_string(&meter.0)?);
    Ok(())
}

#[derive(Default)]
struct Meter(Metrics);

impl Meter {
    fn add(&mut self, name: &str, value: f64) {
        *self.0.entry(name.into()).or_default() += value;
    }

    /// Adds the time that `work` takes to each of `names`.
    fn time<T>(&mut self, names: &[&str], work: impl FnOnce() -> T) -> T {
        let started = Instant::now();
        let result = work();
        let ms = started.elapsed().as_secs_f64() * 1e3;
        names.iter().for_each(|name| self.add(name, ms));
        result
    }
}

/// Fields drop in this order, the device last.
struct Engine {
    workload: Workload,
    /// The device, with the time in `vkDestroyPipelineCache` counted.
    device: ash::Device,
    gpu: Gpu,
}

impl Engine {
    fn new(options: &GpuOptions) -> Result<Self> {
        let gpu = Gpu::new(options)?;
        // SAFETY: the workload is dropped before the device.
        let workload = unsafe { Workload::new(gpu.device()) }?;
        Ok(Self {
            workload,
            device: probes::time_destruction(&gpu),
            gpu,
        })
    }

    fn device_options(&self) -> DeviceOptions {
        // SAFETY: this is the device's own create info, so its `pNext` chain is valid.
        self.gpu
            .with_create_info(|info| unsafe { DeviceOptions::default().enabled_in(info) })
    }

    fn open(&self, job: &Job) -> Result<PipelineCache> {
        let (instance, gpu) = (self.gpu.instance(), self.gpu.physical_device());
        // SAFETY: each benchmark closes its cache before it drops the engine.
        Ok(unsafe {
            PipelineCache::open_with(
                instance,
                gpu,
                &self.device,
                &job.options(),
                &self.device_options(),
            )
        }?)
    }

    fn destroy(&self, pipelines: impl IntoIterator<Item = vk::Pipeline>) {
        for pipeline in pipelines {
            // SAFETY: the pipeline is this device's, and no work that uses it is ever submitted.
            unsafe { self.device.destroy_pipeline(pipeline, None) };
        }
    }
}
