//! Stores a model from an offline compiler, and loads it into a `VkPipelineCache`.
//!
//! The sample device does not enable `VK_QCOM_data_graph_model`, so the load ends in the error that
//! says so.

use pipewarm_ash::{
    AcceptedModels, CacheType, DataGraphCache, DataGraphHeader, DeviceOptions, Options, Store,
    ToolchainVersion, wrap_model,
};
use pipewarm_workload::{Gpu, GpuOptions};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let cache_type = CacheType::GenericBinary;
    let toolchain_version = ToolchainVersion::from_numbers([2, 38, 0]);
    let store = Store::open(&Options::for_app("pipewarm", "data-graph"))?;

    // An engine does this once, when the model is installed.
    let header = DataGraphHeader {
        cache_type,
        cache_version: 1,
        toolchain_version,
    };
    store.save_model("upscaler", &wrap_model(&header, b"the compiler's output"))?;

    // An engine does the rest at every launch.
    let gpu = Gpu::new(&GpuOptions::default())?;
    let accepted = AcceptedModels::new(cache_type, 1..=1, toolchain_version);
    // SAFETY: the options are the device's own, and the cache is dropped before `gpu`.
    let loaded = gpu.with_create_info(|info| unsafe {
        let options = DeviceOptions::default().enabled_in(info);
        let (instance, physical) = (gpu.instance(), gpu.physical_device());
        DataGraphCache::load(
            instance,
            physical,
            gpu.device(),
            &options,
            &store,
            "upscaler",
            &accepted,
        )
    });
    match loaded {
        Ok(model) => println!(
            "{:?} is ready for vkCreateDataGraphPipelinesARM",
            model.handle()
        ),
        Err(error) => println!("running without the model: {error}"),
    }
    Ok(())
}
