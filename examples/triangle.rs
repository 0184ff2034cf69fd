//! Draws a triangle with a cached pipeline, and writes it as a PNG.
//!
//! `cargo run --example triangle -- [PATH]`, where the path is `triangle.png` by default.

mod offscreen;

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use offscreen::{Renderer, SIZE};
use pipewarm_ash::{Options, PipelineCache};
use pipewarm_workload::{Gpu, GpuOptions, Target};

fn main() -> Result<()> {
    let path = std::env::args_os()
        .nth(1)
        .map_or("triangle.png".into(), PathBuf::from);
    let gpu = Gpu::new(&GpuOptions::default())?;
    run(&gpu, &Options::for_app("pipewarm", "triangle"), &path)
}

/// Draws the triangle on `gpu`, and writes it to `path`.
pub fn run(gpu: &Gpu, options: &Options, path: &Path) -> Result<()> {
    let (instance, device) = (gpu.instance(), gpu.device());
    // SAFETY: `cache` is closed before `device` is destroyed.
    let cache = unsafe { PipelineCache::open(instance, gpu.physical_device(), device, options) }?;
    println!("{}", cache.report());

    let mut renderer = Renderer::new(gpu)?;
    let created = renderer.describe(Target::RenderPass, |info| {
        // SAFETY: the create info is valid for this device.
        unsafe { cache.create_graphics_pipelines(&[*info], None) }
    });
    let pipeline = created.map_err(|(_, result)| result)?[0];
    // SAFETY: the pipeline was made from `describe` with this target, and is alive.
    let pixels = unsafe { renderer.draw(pipeline, Target::RenderPass) };
    // SAFETY: `draw` waited for its frame, so the GPU no longer uses the pipeline.
    unsafe { device.destroy_pipeline(pipeline, None) };

    write_png(path, &pixels?).with_context(|| format!("cannot write {}", path.display()))?;
    println!("drew {} on {}", path.display(), gpu.name());
    if let Err(error) = cache.close() {
        eprintln!("the cache was not saved: {error}");
    }
    Ok(())
}

fn write_png(path: &Path, pixels: &[u8]) -> Result<()> {
    let mut encoder = png::Encoder::new(File::create(path)?, SIZE, SIZE);
    encoder.set_color(png::ColorType::Rgba);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(pixels)?;
    Ok(writer.finish()?)
}
