//! One engine start, by each contender. All create their pipelines with the same raw call.

use std::fs::{self, File};
use std::io::Write;

use anyhow::{Result, ensure};
use ash::vk;
use pipewarm_ash::{PipelineCache, Preload, Saved, ShardedCache};
use pipewarm_workload::GpuOptions;

use super::{Engine, Meter, probes};
use crate::job::{Contender, Job};

/// The number of the first new pipeline, which is beyond every fixture's.
const FIRST_NEW: u32 = 1 << 24;
const OPEN: &[&str] = &["open_ms", "start_ms", "total_ms"];

enum Cache {
    Absent,
    Raw(vk::PipelineCache),
    Pipewarm(PipelineCache),
    Shards(ShardedCache),
}

pub fn run(job: &Job, meter: &mut Meter, contender: Contender, old: u32, new: u32) -> Result<()> {
    let engine = Engine::new(&GpuOptions::default())?;
    let resident = probes::peak_resident();

    let heap = probes::watch_heap();
    let cache = open(job, meter, &engine, contender)?;
    meter.add("open_heap_mb", heap());
    let handle = match &cache {
        Cache::Absent | Cache::Shards(_) => vk::PipelineCache::null(),
        Cache::Raw(handle) => *handle,
        Cache::Pipewarm(cache) => cache.handle(),
    };

    let numbers = (0..old).chain(FIRST_NEW..FIRST_NEW + new);
    let create = |number| match &cache {
        Cache::Shards(cache) => engine.create_in_shard(cache, number),
        // SAFETY: the cache is null or this device's.
        _ => unsafe { engine.workload.create(number, handle) },
    };
    let pipelines = meter.time(&["start_ms", "total_ms"], || {
        numbers.map(create).collect::<Result<Vec<_>, _>>()
    })?;
    engine.destroy(pipelines);

    let heap = probes::watch_heap();
    meter.time(&["save_ms", "total_ms"], || {
        close(job, &engine, cache, contender, new > 0)
    })?;
    meter.add("save_ms", -probes::last_destroy_ms());
    meter.add("save_heap_mb", heap());
    meter.add("resident_mb", probes::peak_resident() - resident);
    if contender == Contender::Shards && new == 0 {
        // The run above may have been the first of its day.
        let cache = engine.open_shards(&job.options())?;
        engine.destroy((0..old).map(|number| engine.create_in_shard(&cache, number).unwrap()));
        meter.add("packs_written", f64::from(cache.close()? == Saved::Written));
    }
    Ok(())
}

fn open(job: &Job, meter: &mut Meter, engine: &Engine, contender: Contender) -> Result<Cache> {
    let seed = |data: &[u8]| {
        let info = vk::PipelineCacheCreateInfo::default();
        let info = if data.is_empty() {
            info
        } else {
            info.initial_data(data)
        };
        // SAFETY: the file is this driver's own data.
        Ok(Cache::Raw(unsafe {
            engine.device.create_pipeline_cache(&info, None)
        }?))
    };
    match contender {
        Contender::None | Contender::Driver | Contender::Layer | Contender::LayerNotRecording => {
            Ok(Cache::Absent)
        }
        Contender::Naive | Contender::NaiveSynced => {
            meter.time(OPEN, || seed(&fs::read(job.blob()).unwrap_or_default()))
        }
        Contender::Floor => {
            let data = fs::read(job.blob())?;
            meter.time(OPEN, || seed(&data))
        }
        Contender::Pipewarm => meter.time(OPEN, || engine.open(job)).map(Cache::Pipewarm),
        Contender::Shards => meter
            .time(OPEN, || engine.open_shards(&job.options()))
            .map(Cache::Shards),
        Contender::Background => {
            let (instance, gpu) = (engine.gpu.instance(), engine.gpu.physical_device());
            // SAFETY: the cache is closed before the engine is dropped.
            let opening = meter.time(OPEN, || unsafe {
                Preload::start(instance, gpu, &job.options())?
                    .open(&engine.device, &engine.device_options())
            })?;
            // This wait stands for an engine loading its assets, and is not timed.
            while !opening.is_ready() {
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
            Ok(Cache::Pipewarm(meter.time(OPEN, || opening.wait())))
        }
    }
}

fn close(job: &Job, engine: &Engine, cache: Cache, contender: Contender, new: bool) -> Result<()> {
    match cache {
        Cache::Absent => {}
        Cache::Raw(handle) => {
            if contender != Contender::Floor {
                // SAFETY: the cache is this device's.
                let data = unsafe { engine.device.get_pipeline_cache_data(handle) }?;
                let mut file = File::create(job.blob())?;
                file.write_all(&data)?;
                if contender == Contender::NaiveSynced {
                    file.sync_all()?;
                }
            }
            // SAFETY: nothing uses the cache any more.
            unsafe { engine.device.destroy_pipeline_cache(handle, None) };
        }
        Cache::Shards(cache) => ensure!(cache.close()? == Saved::Written || !new),
        Cache::Pipewarm(cache) => {
            let saved = cache.close()?;
            let expected = if new {
                Saved::Written
            } else {
                Saved::Unchanged
            };
            ensure!(
                saved == expected,
                "{saved:?}: if the shaders have changed, delete target/bench"
            );
        }
    }
    Ok(())
}
