//! Every vertex shader with every fragment shader, from cold: whole, or through the linker.

use std::time::Instant;

use anyhow::{Result, ensure};
use pipewarm_workload::{GpuOptions, Target};

use super::{Engine, Meter};
use crate::job::Job;
use crate::results::quantile;

pub fn run(job: &Job, meter: &mut Meter, libraries: bool, side: u32) -> Result<()> {
    let engine = Engine::new(&GpuOptions::default().libraries(libraries))?;
    let cache = engine.open(job)?;
    // SAFETY: these are the cache's handles, and the linker is dropped before the engine.
    let linker = unsafe { cache.linker(engine.gpu.instance(), engine.gpu.physical_device()) };
    ensure!(linker.uses_libraries() == libraries);

    let (mut whole, mut known_parts) = (Vec::new(), Vec::new());
    meter.time(&["all_ms"], || {
        for (vertex, fragment) in
            (0..side).flat_map(|vertex| (0..side).map(move |fragment| (vertex, fragment)))
        {
            engine
                .workload
                .combination(vertex, fragment, Target::RenderPass, |info, keys| {
                    let started = Instant::now();
                    // SAFETY: the create info is valid, and the workload outlives the linker.
                    unsafe {
                        if libraries {
                            linker.link(info, keys).unwrap();
                        } else {
                            whole.extend(
                                engine
                                    .device
                                    .create_graphics_pipelines(cache.handle(), &[*info], None)
                                    .unwrap(),
                            );
                        }
                    }
                    // The first row and column compile each shader for the first time.
                    if vertex > 0 && fragment > 0 {
                        known_parts.push(started.elapsed().as_secs_f64() * 1e3);
                    }
                });
        }
    });
    meter.add("combination_ms", quantile(&known_parts, 0.5));
    meter.add("combination_p99_ms", quantile(&known_parts, 0.99));
    engine.destroy(whole);
    drop(linker);
    cache.discard();
    Ok(())
}
