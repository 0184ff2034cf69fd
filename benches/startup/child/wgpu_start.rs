//! One start through wgpu: with no cache, with `fs::read` and `fs::write`, or with pipewarm.

#[path = "../../../crates/wgpu-integration/tests/support/workload.rs"]
mod workload;

use std::fs;

use anyhow::{Context, Result};

use super::Meter;
use crate::job::{Contender, Job};

const OPEN: &[&str] = &["open_ms", "start_ms", "total_ms"];
const SAVE: &[&str] = &["save_ms", "total_ms"];

pub fn run(job: &Job, meter: &mut Meter, contender: Contender, count: u32) -> Result<()> {
    let adapter = workload::adapter();
    let device = workload::device(&adapter, wgpu::Features::PIPELINE_CACHE);
    let workload = workload::Workload::new(&device);
    let create = |meter: &mut Meter, cache: Option<&wgpu::PipelineCache>| {
        let all = || {
            (0..count)
                .map(|number| workload.create(number, cache))
                .collect::<Vec<_>>()
        };
        drop(meter.time(&["start_ms", "total_ms"], all));
    };
    match contender {
        Contender::Pipewarm => {
            let cache = meter.time(OPEN, || {
                pipewarm_wgpu::PipelineCache::open(&adapter, &device, &job.options())
            })?;
            create(meter, cache.handle());
            meter.time(SAVE, || cache.close())?;
        }
        Contender::Naive => {
            let cache = meter.time(OPEN, || {
                let data = fs::read(job.blob()).ok();
                let descriptor = wgpu::PipelineCacheDescriptor {
                    label: None,
                    data: data.as_deref(),
                    fallback: true,
                };
                // SAFETY: the file is what `get_data` gave.
                unsafe { device.create_pipeline_cache(&descriptor) }
            });
            create(meter, Some(&cache));
            meter.time(SAVE, move || {
                anyhow::Ok(fs::write(job.blob(), cache.get_data().context("no data")?)?)
            })?;
        }
        _ => create(meter, None),
    }
    Ok(())
}
