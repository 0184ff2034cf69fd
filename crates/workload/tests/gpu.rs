//! The headless device, on the real drivers.

use std::ffi::CStr;
use std::slice;

use ash::vk;
use pipewarm_workload::{Error, Gpu, GpuOptions, Workload};
use xtask::drivers::Driver::{Lavapipe, Radv22, Radv25, Radv25Shim};
use xtask::harness::{child, on_driver, on_drivers, role};

const CACHE_CONTROL: vk::StructureType =
    vk::StructureType::PHYSICAL_DEVICE_PIPELINE_CREATION_CACHE_CONTROL_FEATURES;
const DYNAMIC_RENDERING: vk::StructureType =
    vk::StructureType::PHYSICAL_DEVICE_DYNAMIC_RENDERING_FEATURES;
const LIBRARIES: vk::StructureType =
    vk::StructureType::PHYSICAL_DEVICE_GRAPHICS_PIPELINE_LIBRARY_FEATURES_EXT;
const MAINTENANCE_8: vk::StructureType = vk::StructureType::from_raw(1_000_574_000);

/// The extensions and the chained feature structures that the device was created with.
fn enabled(gpu: &Gpu) -> (Vec<String>, Vec<vk::StructureType>) {
    // SAFETY: the create info is valid for the length of the closure.
    gpu.with_create_info(|info| unsafe {
        let names = slice::from_raw_parts(
            info.pp_enabled_extension_names,
            info.enabled_extension_count as usize,
        );
        let names = names
            .iter()
            .map(|&name| CStr::from_ptr(name).to_string_lossy().into_owned());
        let chain =
            std::iter::successors(info.p_next.cast::<vk::BaseInStructure>().as_ref(), |link| {
                link.p_next.as_ref()
            });
        (names.collect(), chain.map(|link| link.s_type).collect())
    })
}

#[test]
fn the_device_and_the_workload_can_be_shared_between_threads() {
    fn shareable<T: Send + Sync + 'static>() {}
    shareable::<Gpu>();
    shareable::<Workload>();
}

#[test]
fn each_driver_opens_and_names_itself() {
    on_drivers(&[Radv25, Radv22, Radv25Shim, Lavapipe], |driver| {
        let gpu = Gpu::new(&GpuOptions::default().validation(true)).unwrap();
        let (name, release) = match driver {
            Radv25 | Radv25Shim => ("NAVI21", "radv Mesa 25.0.7"),
            Radv22 => ("NAVI21", "radv Mesa 22.3.6"),
            Lavapipe => ("LLVMPIPE", "llvmpipe Mesa 25.0.7"),
            _ => unreachable!(),
        };
        assert!(gpu.name().to_uppercase().contains(name), "{gpu:?}");
        assert!(gpu.driver().starts_with(release), "{gpu:?}");
        assert_eq!(gpu.api_version(), vk::API_VERSION_1_3);
        assert_eq!(enabled(&gpu).0, ["VK_EXT_pipeline_creation_feedback"]);
        assert_eq!(enabled(&gpu).1, [DYNAMIC_RENDERING, CACHE_CONTROL]);
        assert_eq!(gpu.finish(), [""; 0]);
    });
}

#[test]
fn a_plain_device_has_vulkan_1_0_and_nothing_else() {
    on_driver(Radv25, || {
        let gpu = Gpu::new(&GpuOptions::default().plain(true).libraries(true)).unwrap();
        assert_eq!(gpu.api_version(), vk::API_VERSION_1_0);
        assert_eq!(enabled(&gpu), (vec![], vec![]));
    });
}

#[test]
fn optional_features_are_enabled_only_where_supported() {
    on_drivers(&[Radv25, Radv22], |driver| {
        let options = GpuOptions::default()
            .libraries(true)
            .maintenance8(true)
            .cache_control(false);
        let expected: &[_] = if driver == Radv25 {
            &[MAINTENANCE_8, LIBRARIES, DYNAMIC_RENDERING]
        } else {
            &[DYNAMIC_RENDERING]
        };
        assert_eq!(enabled(&Gpu::new(&options).unwrap()).1, expected);
    });
}

#[test]
fn a_leaked_object_is_reported() {
    on_drivers(&[Radv25, Radv22], |_| {
        for plain in [false, true] {
            let gpu = Gpu::new(&GpuOptions::default().validation(true).plain(plain)).unwrap();
            // SAFETY: the device is alive, and the create info holds no pointers.
            unsafe {
                gpu.device()
                    .create_pipeline_cache(&Default::default(), None)
            }
            .unwrap();
            let messages = gpu.finish();
            assert_eq!(messages.len(), 1, "{messages:#?}");
            assert!(
                messages[0].contains("VUID-vkDestroyDevice-device-"),
                "{messages:#?}"
            );
            assert!(messages[0].contains("VkPipelineCache"), "{messages:#?}");
        }
    });
}

#[test]
fn a_missing_driver_or_layer_is_named() {
    if let Some(role) = role() {
        let error = Gpu::new(&GpuOptions::default().validation(true)).unwrap_err();
        match (role.as_str(), &error) {
            ("VK_ICD_FILENAMES", Error::NoDevice) | ("VK_LAYER_PATH", Error::NoValidationLayer) => {
                return;
            }
            _ => panic!("without {role}: {error}"),
        }
    }
    on_driver(Radv25, || {
        let empty = tempfile::tempdir().unwrap();
        for variable in ["VK_ICD_FILENAMES", "VK_LAYER_PATH"] {
            assert!(
                child(variable)
                    .env(variable, empty.path())
                    .status()
                    .unwrap()
                    .success()
            );
        }
    });
}
