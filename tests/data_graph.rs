//! Data-graph caches. No driver here has the extension, so a stand-in records the call and answers
//! it with an empty cache of RADV's.

mod support;

use std::ffi::c_void;
use std::sync::{Arc, Mutex};

use ash::vk;
use pipewarm_ash::{
    AcceptedModels, CacheType, DataGraphCache, DataGraphHeader, DeviceOptions, Error, Features,
    Reason, ToolchainVersion, wrap_model,
};
use support::{Engine, faults, on_radv};

/// One `vkCreatePipelineCache` call: its `sType`, whether `pNext` is null, its flags and its data.
type Call = (vk::StructureType, bool, u32, Vec<u8>);

fn stand_in() -> Arc<Mutex<Vec<Call>>> {
    let calls = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&calls);
    faults::on_create(move |info, real| {
        let data = faults::initial_data(info).to_vec();
        log.lock().unwrap().push((
            info.s_type,
            info.p_next.is_null(),
            info.flags.as_raw(),
            data,
        ));
        real(&faults::without_data(info))
    });
    faults::on_get_data(|_, _, _| panic!("a data-graph cache was read back"));
    faults::on_merge(|_| panic!("a data-graph cache was merged"));
    calls
}

fn header(cache_version: u32, toolchain: &str) -> DataGraphHeader {
    let toolchain_version = ToolchainVersion::from_text(toolchain).unwrap();
    DataGraphHeader {
        cache_type: CacheType::GenericBinary,
        cache_version,
        toolchain_version,
    }
}

fn accepted() -> AcceptedModels {
    AcceptedModels::new(
        CacheType::GenericBinary,
        3..=4,
        header(3, "2.38").toolchain_version,
    )
}

fn enabled() -> DeviceOptions {
    /// `VkPhysicalDeviceDataGraphModelFeaturesQCOM`
    #[repr(C)]
    struct ModelFeatures(i32, *const c_void, vk::Bool32);
    let features = ModelFeatures(1_000_629_000, std::ptr::null(), vk::TRUE);
    let info = vk::DeviceCreateInfo {
        p_next: (&raw const features).cast(),
        ..Default::default()
    };
    // SAFETY: the `pNext` chain is `features` alone, which is alive and has Vulkan's layout.
    unsafe { DeviceOptions::default().enabled_in(&info) }
}

fn load(engine: &Engine) -> Result<DataGraphCache, Error> {
    let (instance, gpu) = (engine.gpu.instance(), engine.gpu.physical_device());
    // SAFETY: the stand-in takes any model, and the cache is dropped before the device.
    unsafe {
        DataGraphCache::load(
            instance,
            gpu,
            &engine.device,
            &enabled(),
            &engine.store(),
            "upscaler",
            &accepted(),
        )
    }
}

#[test]
fn a_stored_model_reaches_the_driver_in_exactly_one_call() {
    on_radv(|engine| {
        let calls = stand_in();
        engine
            .store()
            .save_model("upscaler", &wrap_model(&header(3, "2.38"), b"weights"))
            .unwrap();
        let cache = load(engine).unwrap();
        assert_ne!(cache.handle(), vk::PipelineCache::null());
        assert_eq!(*cache.header(), header(3, "2.38"));
        drop(cache);

        let data =
            b"\x1c\0\0\0\x08\x63\xa4\x3b\0\0\0\0\x03\0\0\x002.38\0\0\0\0\0\0\0\0weights".to_vec();
        assert_eq!(
            *calls.lock().unwrap(),
            [(vk::StructureType::PIPELINE_CACHE_CREATE_INFO, true, 0, data)]
        );
    });
}

#[test]
fn a_mismatch_or_a_missing_feature_is_an_error_and_never_an_empty_cache() {
    on_radv(|engine| {
        let calls = stand_in();
        let model = |version, toolchain| wrap_model(&header(version, toolchain), b"weights");
        let mut other_type = model(3, "2.38");
        other_type[8] = 1;
        let without = DeviceOptions::default().enabled(!Features::DATA_GRAPH_MODEL);
        let create = |options, model: &[u8]| {
            // SAFETY: the stand-in takes any model, and no cache is made.
            unsafe { DataGraphCache::new(&engine.device, &options, model, &accepted()) }
                .unwrap_err()
                .to_string()
        };
        for (error, says) in [
            (
                create(without, &model(3, "2.38")),
                ["dataGraphModel", "11835"],
            ),
            (create(enabled(), &model(5, "2.38")), ["is 5", "3..=4"]),
            (
                create(enabled(), &model(3, "2.40")),
                ["\"2.40\"", "\"2.38\""],
            ),
            (create(enabled(), &other_type), ["cacheType is 1", "be 0"]),
            (
                create(enabled(), &model(3, "2.38")[..20]),
                ["20 bytes", "11838"],
            ),
        ] {
            assert!(says.iter().all(|part| error.contains(part)), "{error}");
        }
        assert!(calls.lock().unwrap().is_empty());

        faults::on_create(|_, _| vk::Result::ERROR_OUT_OF_DEVICE_MEMORY);
        assert!(create(enabled(), &model(3, "2.38")).contains("ERROR_OUT_OF_DEVICE_MEMORY"));
    });
}

#[test]
fn a_model_that_keeps_killing_the_driver_becomes_an_error_and_stays_stored() {
    let dies = |engine: &Engine, _: &str| {
        faults::on_create(|_, _| faults::crash());
        drop(load(engine));
    };
    if Engine::run_if_child(dies) {
        return;
    }
    on_radv(|engine| {
        stand_in();
        let model = wrap_model(&header(3, "2.38"), b"weights");
        engine.store().save_model("upscaler", &model).unwrap();
        for _ in 0..2 {
            assert_eq!(engine.child("dies").status().unwrap().code(), None);
        }
        assert!(matches!(
            load(engine),
            Err(Error::BadFile {
                reason: Reason::CrashedDriver,
                ..
            })
        ));
        assert_eq!(engine.store().load_model("upscaler").unwrap(), model);

        engine
            .store()
            .save_model("upscaler", &wrap_model(&header(3, "2.38"), b"mended"))
            .unwrap();
        load(engine).unwrap();
    });
}
