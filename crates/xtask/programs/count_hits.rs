//! `count_hits FIRST COUNT WAIT_MS`: creates sample pipelines with no cache, and prints how many the
//! driver could create without compiling. It waits up to `WAIT_MS` in all for replay to get there.
//!
//! `cargo xtask check-released` builds this on a release's `pipewarm-workload`, so that its pipelines
//! are for ever the ones in that release's fixtures.

use std::error::Error;
use std::time::{Duration, Instant};
use std::{env, thread};

use ash::vk;
use pipewarm_workload::{Gpu, GpuOptions, PipelineInfo, Workload};

fn main() -> Result<(), Box<dyn Error>> {
    let numbers = env::args().skip(1).map(|word| word.parse());
    let [first, count, wait_ms] = numbers.collect::<Result<Vec<u32>, _>>()?[..] else {
        return Err("expected FIRST COUNT WAIT_MS".into());
    };
    let gpu = Gpu::new(&GpuOptions::default().cache_control(true))?;
    // SAFETY: the workload is dropped before `gpu`.
    let workload = unsafe { Workload::new(gpu.device()) }?;
    let create = |number, flags| workload.describe(number, |info| create(&gpu, info, flags));

    let deadline = Instant::now() + Duration::from_millis(wait_ms.into());
    let no_compiling = vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
    let mut hits = 0;
    for number in first..first + count {
        let mut is_hit = create(number, no_compiling).is_ok();
        while !is_hit && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(10));
            is_hit = create(number, no_compiling).is_ok();
        }
        hits += u32::from(is_hit);
    }
    // Compiling comes last, since sample pipelines share shaders and so could make each other hit.
    for number in first..first + count {
        create(number, vk::PipelineCreateFlags::empty())?;
    }
    println!("{hits}");
    Ok(())
}

fn create(gpu: &Gpu, info: PipelineInfo, flags: vk::PipelineCreateFlags) -> Result<(), vk::Result> {
    let (device, no_cache) = (gpu.device(), vk::PipelineCache::null());
    // SAFETY: the workload's create infos are valid, the device has cache control, and the pipeline
    // is never used.
    unsafe {
        let created = match info {
            PipelineInfo::Graphics { info, .. } => {
                device.create_graphics_pipelines(no_cache, &[info.flags(flags)], None)
            }
            PipelineInfo::Compute(info) => {
                device.create_compute_pipelines(no_cache, &[info.flags(flags)], None)
            }
        };
        device.destroy_pipeline(created.map_err(|(_, result)| result)?[0], None);
    }
    Ok(())
}
