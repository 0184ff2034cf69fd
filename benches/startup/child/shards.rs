//! The jobs that only shards have: filling, their floor, two threads, growing run by run, and one key
//! for everything.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;
use std::{fs, iter, thread};

use anyhow::{Context, Result};
use ash::vk;
use pipewarm_ash::{Entry, Options, PayloadKind, ShardedCache, Store};
use pipewarm_store::internal::pack::{Entry as PackEntry, Packs};
use pipewarm_workload::{GpuOptions, Target};

use super::{Engine, Meter, probes};
use crate::job::{Contender, Job};

impl Engine {
    pub fn open_shards(&self, options: &Options) -> Result<ShardedCache> {
        let (instance, gpu) = (self.gpu.instance(), self.gpu.physical_device());
        // SAFETY: each benchmark closes its cache before it drops the engine.
        Ok(unsafe {
            ShardedCache::open_with(instance, gpu, &self.device, options, &self.device_options())
        }?)
    }

    /// Creates a pipeline in its shard, with the same raw call as every other contender.
    pub fn create_in_shard(
        &self,
        cache: &ShardedCache,
        number: u32,
    ) -> Result<vk::Pipeline, vk::Result> {
        // SAFETY: the shard is this device's.
        unsafe {
            self.workload
                .create(number, cache.shard(number.to_le_bytes()).handle())
        }
    }
}

/// Creates and destroys pipelines, each under its own number.
fn create(engine: &Engine, cache: &ShardedCache, numbers: impl Iterator<Item = u32>) {
    let create = |number| engine.create_in_shard(cache, number).unwrap();
    engine.destroy(numbers.map(create));
}

/// The number of packs, and their size in MB.
fn packs(options: &Options) -> Result<(f64, f64)> {
    let mut packs = Store::open(options)?.list()?;
    packs.retain(|entry| entry.kind().is_packed());
    Ok((
        packs.len() as f64,
        packs.iter().map(Entry::bytes).sum::<u64>() as f64 / 1e6,
    ))
}

/// Compiles the first `count` pipelines over 30 runs, so that they lie in as many packs as a game's
/// would. If the folder has a blob, its payload is written out for the naive contenders.
pub fn fill(job: &Job, meter: &mut Meter, count: u32) -> Result<()> {
    let engine = Engine::new(&GpuOptions::default())?;
    let threads = thread::available_parallelism()?.get();
    for run in 0..30 {
        let numbers: Range<u32> = count * run / 30..count * (run + 1) / 30;
        let cache = engine.open_shards(&job.options())?;
        thread::scope(|scope| {
            for thread in 0..threads {
                let (engine, cache, share) = (
                    &engine,
                    &cache,
                    numbers.clone().skip(thread).step_by(threads),
                );
                scope.spawn(move || create(engine, cache, share));
            }
        });
        cache.close()?;
    }
    let blob = engine.open(job)?;
    if blob.report().is_warm() {
        // SAFETY: the cache is this device's.
        fs::write(job.blob(), unsafe {
            engine.device.get_pipeline_cache_data(blob.handle())
        }?)?;
    }
    let (packs, size) = packs(&job.options())?;
    meter.add("packs", packs);
    meter.add("size_mb", size);
    Ok(())
}

/// The stored shards of pipelines `0..count`.
fn stored(job: &Job, count: u32) -> Result<Vec<Arc<PackEntry>>> {
    let identity = Store::open(&job.options())?
        .list()?
        .iter()
        .find_map(Entry::identity);
    let packs = Packs::open(&job.options(), PayloadKind::Shards, identity)?;
    let shard = |number: u32| packs.get(blake3::hash(&number.to_le_bytes()).as_bytes());
    let shards: Option<Vec<_>> = (0..count).map(shard).collect();
    shards.context("the fixture lacks a shard")
}

/// Creates a pipeline from its shard's bytes, with raw calls alone.
fn create_raw(
    engine: &Engine,
    number: u32,
    shard: &PackEntry,
) -> Result<(vk::Pipeline, vk::PipelineCache)> {
    let info = vk::PipelineCacheCreateInfo::default().initial_data(shard.data());
    // SAFETY: the data is this driver's own.
    let cache = unsafe { engine.device.create_pipeline_cache(&info, None) }?;
    // SAFETY: the cache is this device's.
    Ok((unsafe { engine.workload.create(number, cache) }?, cache))
}

fn destroy_raw(engine: &Engine, made: Vec<(vk::Pipeline, vk::PipelineCache)>) {
    for (pipeline, cache) in made {
        engine.destroy([pipeline]);
        // SAFETY: the cache is null or this device's, and no creation is using it any more.
        unsafe { engine.device.destroy_pipeline_cache(cache, None) };
    }
}

/// Times the driver's own share of a start on shards, with their bytes already in memory.
pub fn floor(job: &Job, meter: &mut Meter, count: u32) -> Result<()> {
    let engine = Engine::new(&GpuOptions::default())?;
    let shards = stored(job, count)?;
    let made = meter.time(&["start_ms"], || {
        let made = (0..)
            .zip(&shards)
            .map(|(number, shard)| create_raw(&engine, number, shard));
        made.collect::<Result<Vec<_>>>()
    })?;
    destroy_raw(&engine, made);
    Ok(())
}

/// Two threads share the creations, and count how often they sleep. If it `autosaves`, that runs
/// every millisecond, and has a new pipeline to write.
pub fn two_threads(
    job: &Job,
    meter: &mut Meter,
    contender: Contender,
    autosaves: bool,
    count: u32,
) -> Result<()> {
    let engine = Engine::new(&GpuOptions::default())?;
    let options = match autosaves {
        true => job.options().autosave(Duration::from_millis(1)),
        false => job.options(),
    };
    let (cache, shards) = match contender {
        Contender::Floor => (None, stored(job, count)?),
        _ => (Some(engine.open_shards(&options)?), Vec::new()),
    };
    if let Some(cache) = cache.as_ref().filter(|_| autosaves) {
        create(&engine, cache, count..count + 1);
    }
    let create = |number: u32| match &cache {
        Some(cache) => Ok((
            engine.create_in_shard(cache, number)?,
            vk::PipelineCache::null(),
        )),
        None => create_raw(&engine, number, &shards[number as usize]),
    };
    let next = AtomicU32::new(0);
    let share = || {
        let before = probes::sleeps();
        let numbers = iter::repeat_with(|| next.fetch_add(1, Relaxed));
        let made: Result<Vec<_>> = numbers.take_while(|it| *it < count).map(create).collect();
        (made, probes::sleeps() - before)
    };
    let shares = meter.time(&["create_ms"], || {
        thread::scope(|scope| [scope.spawn(share), scope.spawn(share)].map(|it| it.join().unwrap()))
    });
    for (made, sleeps) in shares {
        meter.add("sleeps", sleeps);
        destroy_raw(&engine, made?);
    }
    Ok(())
}

/// Opens, adds four pipelines and closes, `runs` times.
pub fn grow(job: &Job, meter: &mut Meter, runs: u32) -> Result<()> {
    let engine = Engine::new(&GpuOptions::default())?;
    let (before, mut most) = (probes::written_mb(), 0.0);
    for run in 0..runs {
        let cache = engine.open_shards(&job.options())?;
        // These numbers are compute pipelines, which are the quickest to compile.
        create(&engine, &cache, (run * 4..run * 4 + 4).map(|n| 4 * n + 3));
        cache.close()?;
        most = packs(&job.options())?.0.max(most);
    }
    meter.add("written_mb", probes::written_mb() - before);
    meter.add("size_mb", packs(&job.options())?.1);
    meter.add("most_packs", most);
    Ok(())
}

/// Creates `count` states of one pair of shaders under one key, with autosave on: cold, then warm.
pub fn states(job: &Job, meter: &mut Meter, count: u32) -> Result<()> {
    let engine = Engine::new(&GpuOptions::default())?;
    let before = probes::written_mb();
    for metric in ["cold_ms", "warm_ms"] {
        meter.time(&[metric], || {
            let cache = engine.open_shards(&job.options().autosave(Duration::from_secs(1)))?;
            for state in 0..count {
                engine.destroy(create_state(&engine, &cache, state).map_err(|(_, result)| result)?);
            }
            anyhow::Ok(cache.close()?)
        })?;
    }
    meter.add("written_mb", probes::written_mb() - before);
    meter.add("size_mb", packs(&job.options())?.1);
    Ok(())
}

/// States differ in where the first two vertex attributes are, which RADV compiles into the shader.
fn create_state(
    engine: &Engine,
    cache: &ShardedCache,
    state: u32,
) -> Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)> {
    // SAFETY: the workload's create info is valid, with six attributes, and these offsets are
    // aligned and within every device's limit.
    engine
        .workload
        .combination(0, 0, Target::RenderPass, |info, _| unsafe {
            let input = *info.p_vertex_input_state;
            let mut attributes = *input
                .p_vertex_attribute_descriptions
                .cast::<[vk::VertexInputAttributeDescription; 6]>();
            (attributes[0].offset, attributes[1].offset) = (state % 64 * 4, state / 64 * 4);
            let input = input.vertex_attribute_descriptions(&attributes);
            cache.create_graphics_pipelines("one", &[info.vertex_input_state(&input)], None)
        })
}
