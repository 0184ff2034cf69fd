//! `warm` of a Fossilize archive, for programs that enabled features which the archive does not list.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString};
use std::path::Path;

use ash::vk;
use pipewarm_hook::{Options, Settings};
use pipewarm_recipe::AppInfo;
use pipewarm_workload::{Gpu, GpuOptions, PipelineInfo, Target, Workload};
use xtask::drivers::{Driver, VENDORS};
use xtask::harness;

use crate::support::*;
use crate::warm::{counts, warm};

/// Fossilize's recording of [`create`].
const ARCHIVE: &str = "tests/fixtures/libraries.foz";

/// Fossilize records the features of these structures, so the archive says that they were off.
const RECORDED: &[&str] = &[
    "robust",
    "Robustness",
    "nullDescriptor",
    "ShadingRate",
    "taskShader",
    "meshShader",
    "MeshShader",
    "descriptorBuffer",
    "shaderObject",
    "primitivesGeneratedQuery",
    "2DViewOf3D",
    "maintenance8",
];

/// Whether the driver created each of a fragment shader library, a graphics pipeline and a compute pipeline.
fn create(device: &ash::Device, flags: vk::PipelineCreateFlags) -> [bool; 3] {
    let no_cache = vk::PipelineCache::null();
    // SAFETY: the create infos are valid, and no pipeline is used before it is destroyed.
    unsafe {
        let workload = Workload::new(device).unwrap();
        let destroy = |all: Vec<vk::Pipeline>| device.destroy_pipeline(all[0], None);
        let [library, whole] = workload.combination(0, 0, Target::RenderPass, |info, _| {
            let mut subset = vk::GraphicsPipelineLibraryCreateInfoEXT::default()
                .flags(vk::GraphicsPipelineLibraryFlagsEXT::FRAGMENT_SHADER);
            let library = info
                .stages(std::slice::from_ref(&*info.p_stages.add(1)))
                .flags(flags | vk::PipelineCreateFlags::LIBRARY_KHR)
                .push_next(&mut subset);
            [library, info.flags(flags)].map(|info| {
                device
                    .create_graphics_pipelines(no_cache, &[info], None)
                    .map(destroy)
                    .is_ok()
            })
        });
        let compute = workload.describe(3, |info| match info {
            PipelineInfo::Compute(info) => device
                .create_compute_pipelines(no_cache, &[info.flags(flags)], None)
                .map(destroy)
                .is_ok(),
            PipelineInfo::Graphics { .. } => panic!("3 is a compute pipeline"),
        });
        [library, whole, compute]
    }
}

/// Calls `f` with the create info of a device that has what `app` lists.
fn with_device_info<R>(app: &AppInfo, f: impl FnOnce(&vk::DeviceCreateInfo<'_>) -> R) -> R {
    let names: Vec<_> = app
        .extensions
        .iter()
        .map(|name| CString::new(name.as_str()).unwrap())
        .collect();
    let names: Vec<_> = names.iter().map(|name| name.as_ptr()).collect();
    let mut features = app.feature_chain(vk::API_VERSION_1_3);
    let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
    f(&vk::DeviceCreateInfo::default()
        .queue_create_infos(&queues)
        .enabled_extension_names(&names)
        .push_next(features.head()))
}

fn names(all: &[&str]) -> BTreeSet<String> {
    all.iter().map(ToString::to_string).collect()
}

/// What [`create`] needs and no more.
fn fewest_features() -> AppInfo {
    AppInfo {
        extensions: names(&[
            "VK_KHR_pipeline_library",
            "VK_EXT_graphics_pipeline_library",
        ]),
        features: names(&["graphicsPipelineLibrary", "pipelineCreationCacheControl"]),
        ..AppInfo::default()
    }
}

/// Every extension of the GPU, and every feature on which an archive is silent, as Zink enables them.
fn most_features(gpu: &Gpu) -> AppInfo {
    let (instance, physical) = (gpu.instance(), gpu.physical_device());
    // SAFETY: the instance is alive, and each chain holds only structures that the GPU has.
    unsafe {
        let offered = instance
            .enumerate_device_extension_properties(physical)
            .unwrap();
        let offered = offered.iter().map(|it| {
            CStr::from_ptr(it.extension_name.as_ptr())
                .to_str()
                .unwrap()
                .to_owned()
        });
        let mut app = AppInfo {
            extensions: offered.collect(),
            ..AppInfo::default()
        };
        let mut features = app.feature_chain(vk::API_VERSION_1_3);
        instance.get_physical_device_features2(physical, features.head());
        app.features = AppInfo::default()
            .with_device(&vk::DeviceCreateInfo::default().push_next(features.head()))
            .features;
        app.features
            .retain(|name| !RECORDED.iter().any(|part| name.contains(part)));
        app
    }
}

fn play(gpu: &Gpu, app: &AppInfo, flags: vk::PipelineCreateFlags) -> [bool; 3] {
    // SAFETY: the GPU has all that `app` lists, and `create` destroys what it makes.
    with_device_info(app, |info| unsafe {
        let device = gpu
            .instance()
            .create_device(gpu.physical_device(), info, None)
            .unwrap();
        let created = create(&device, flags);
        device.destroy_device(None);
        created
    })
}

#[test]
fn an_archive_hits_in_a_program_with_the_fewest_or_the_most_features() {
    let drivers = [&[Driver::Radv25Shim], VENDORS].concat();
    harness::on_drivers(&drivers, |driver| {
        let (dir, archive) = (temp(), Path::new(env!("CARGO_MANIFEST_DIR")).join(ARCHIVE));
        let mut command = warm(driver, dir.path(), "--threads 1");
        // Only Mesa 26 has a validation layer that knows all of these features.
        if driver.is_mesa_26() {
            command.env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation");
        }
        let ran = command.arg(archive).exits(0);
        assert!(!ran.stderr.contains("Validation"), "{}", ran.stderr);
        assert_eq!(counts(&ran.json()), [3, 0, 0, 0]);

        let settings = Settings::new(&Options::for_app("", "game").dir(dir.path())).replay(false);
        // SAFETY: the entry is the system's loader.
        let (entry, _hook) =
            unsafe { pipewarm_hook::hook(ash::Entry::load().unwrap(), settings) }.unwrap();
        let gpu = Gpu::with_entry(entry, &GpuOptions::default()).unwrap();
        let probe = vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
        assert_eq!(play(&gpu, &fewest_features(), probe), [true; 3]);
        assert_eq!(play(&gpu, &most_features(&gpu), probe), [true; 3]);
    });
}
