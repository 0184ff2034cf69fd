//! One start of an engine in Rust, with the integration that its argument names.
//! `xtask::engines` runs it.

use std::env;
use std::error::Error;

use ash::vk;
use pipewarm_ash::{DeviceOptions, Options, PipelineCache, ShardedCache};
use pipewarm_workload::{Gpu, GpuOptions, PipelineInfo, Workload};

const COUNT: u32 = 4;

/// How many pipelines needed no compiling.
type Found = Result<Option<u64>, Box<dyn Error>>;

fn main() -> Result<(), Box<dyn Error>> {
    let options = Options::for_app("pipewarm", "engine");
    let found = match env::args().nth(1).as_deref() {
        Some("blob") => blob(&options),
        Some("shards") => shards(&options),
        Some("hook") => hook(&options, false),
        Some("replay") => hook(&options, true),
        _ => Err("no such integration".into()),
    }?;
    println!("{} of {COUNT}", found.ok_or("no feedback")?);
    Ok(())
}

fn blob(options: &Options) -> Found {
    let gpu = Gpu::new(&GpuOptions::default())?;
    let (instance, physical, device) = (gpu.instance(), gpu.physical_device(), gpu.device());
    // SAFETY: the handles are `gpu`'s, which outlives the cache, and the create infos are valid.
    unsafe {
        let enabled = gpu.with_create_info(|info| DeviceOptions::default().enabled_in(info));
        let cache = PipelineCache::open_with(instance, physical, device, options, &enabled)?;
        create_all(&gpu, |_, info| match info {
            PipelineInfo::Graphics { info, .. } => cache.create_graphics_pipelines(&[*info], None),
            PipelineInfo::Compute(info) => cache.create_compute_pipelines(&[*info], None),
        })?;
        let hits = cache.stats().hits;
        cache.close()?;
        Ok(hits)
    }
}

fn shards(options: &Options) -> Found {
    let gpu = Gpu::new(&GpuOptions::default())?;
    let (instance, physical, device) = (gpu.instance(), gpu.physical_device(), gpu.device());
    // SAFETY: the handles are `gpu`'s, which outlives the cache, and the create infos are valid.
    unsafe {
        let enabled = gpu.with_create_info(|info| DeviceOptions::default().enabled_in(info));
        let cache = ShardedCache::open_with(instance, physical, device, options, &enabled)?;
        create_all(&gpu, |number, info| {
            let key = number.to_le_bytes();
            match info {
                PipelineInfo::Graphics { info, .. } => {
                    cache.create_graphics_pipelines(key, &[*info], None)
                }
                PipelineInfo::Compute(info) => cache.create_compute_pipelines(key, &[*info], None),
            }
        })?;
        let hits = cache.stats().hits;
        cache.close()?;
        Ok(hits)
    }
}

fn hook(options: &Options, waits_for_replay: bool) -> Found {
    // SAFETY: the entry is the Vulkan loader's.
    let (entry, hook) = unsafe { pipewarm_hook::hook(ash::Entry::load()?, options) }?;
    let gpu = Gpu::with_entry(entry, &GpuOptions::default())?;
    if waits_for_replay {
        hook.replay().wait();
    }
    let (device, none) = (gpu.device(), vk::PipelineCache::null());
    // SAFETY: the create infos are valid.
    create_all(&gpu, |_, info| unsafe {
        match info {
            PipelineInfo::Graphics { info, .. } => {
                device.create_graphics_pipelines(none, &[*info], None)
            }
            PipelineInfo::Compute(info) => device.create_compute_pipelines(none, &[*info], None),
        }
    })?;
    Ok(Some(hook.counts().from_shards))
}

type Created = Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)>;

fn create_all(
    gpu: &Gpu,
    create: impl Fn(u32, PipelineInfo<'_>) -> Created,
) -> Result<(), Box<dyn Error>> {
    // SAFETY: the workload is dropped before `gpu`.
    let workload = unsafe { Workload::new(gpu.device()) }?;
    for number in 0..COUNT {
        let created = workload.describe(number, |info| create(number, info));
        let pipeline = created.map_err(|(_, result)| result)?[0];
        // SAFETY: the pipeline was never used.
        unsafe { gpu.device().destroy_pipeline(pipeline, None) };
    }
    Ok(())
}
