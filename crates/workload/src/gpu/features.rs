//! The extensions and features that the device is created with.

use std::ffi::{CStr, c_void};
use std::ptr;

use ash::{ext, khr, vk};

use super::GpuOptions;
use super::instance::has_extension;
use super::physical_device::PhysicalDevice;

/// `VK_KHR_MAINTENANCE_8_EXTENSION_NAME`, which ash 0.38 predates.
const MAINTENANCE_8: &CStr = c"VK_KHR_maintenance8";

/// `VkPhysicalDeviceMaintenance8FeaturesKHR`.
#[repr(C)]
struct Maintenance8Features {
    s_type: vk::StructureType,
    p_next: *mut c_void,
    maintenance8: vk::Bool32,
}

impl Maintenance8Features {
    /// `VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MAINTENANCE_8_FEATURES_KHR`.
    const TYPE: vk::StructureType = vk::StructureType::from_raw(1_000_574_000);

    fn enabled() -> Self {
        Self {
            s_type: Self::TYPE,
            p_next: ptr::null_mut(),
            maintenance8: vk::TRUE,
        }
    }
}

// SAFETY: it starts with `sType` and `pNext`, and the registry says that it extends `VkDeviceCreateInfo`.
unsafe impl vk::ExtendsDeviceCreateInfo for Maintenance8Features {}

/// The extensions and features that the options ask for and the device supports.
///
/// Vulkan requires each of these features of a device that has its extension or version, so none is queried.
#[derive(Default)]
pub(super) struct Features {
    extensions: Vec<&'static CStr>,
    cache_control: bool,
    dynamic_rendering: bool,
    libraries: bool,
    maintenance8: bool,
}

impl Features {
    pub fn choose(physical: &PhysicalDevice, options: &GpuOptions) -> Self {
        if options.plain {
            return Self::default();
        }
        let mut extensions = Vec::new();
        let mut enable = |names: &[&'static CStr]| {
            let supported = names
                .iter()
                .all(|name| has_extension(&physical.extensions, name));
            if supported {
                extensions.extend(names);
            }
            supported
        };
        // The other extensions depend on Vulkan 1.1.
        let has_1_1 = physical.api_version >= vk::API_VERSION_1_1;
        let has_1_3 = physical.api_version >= vk::API_VERSION_1_3;

        enable(&[ext::pipeline_creation_feedback::NAME]);
        if has_1_1 {
            enable(&[khr::portability_subset::NAME]);
        }
        let cache_control = options.cache_control
            && (has_1_3 || has_1_1 && enable(&[ext::pipeline_creation_cache_control::NAME]));
        let libraries = options.libraries
            && has_1_1
            && enable(&[
                khr::pipeline_library::NAME,
                ext::graphics_pipeline_library::NAME,
            ]);
        let maintenance8 = options.maintenance8 && has_1_1 && enable(&[MAINTENANCE_8]);
        Self {
            extensions,
            cache_control,
            dynamic_rendering: has_1_3,
            libraries,
            maintenance8,
        }
    }

    pub fn with_create_info<R>(
        &self,
        queue_family: u32,
        f: impl FnOnce(&vk::DeviceCreateInfo<'_>) -> R,
    ) -> R {
        let queues = [vk::DeviceQueueCreateInfo::default()
            .queue_family_index(queue_family)
            .queue_priorities(&[1.0])];
        let extensions: Vec<_> = self.extensions.iter().map(|name| name.as_ptr()).collect();
        let mut cache_control = vk::PhysicalDevicePipelineCreationCacheControlFeatures::default()
            .pipeline_creation_cache_control(true);
        let mut dynamic_rendering =
            vk::PhysicalDeviceDynamicRenderingFeatures::default().dynamic_rendering(true);
        let mut libraries = vk::PhysicalDeviceGraphicsPipelineLibraryFeaturesEXT::default()
            .graphics_pipeline_library(true);
        let mut maintenance8 = Maintenance8Features::enabled();

        let mut info = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_extension_names(&extensions);
        if self.cache_control {
            info = info.push_next(&mut cache_control);
        }
        if self.dynamic_rendering {
            info = info.push_next(&mut dynamic_rendering);
        }
        if self.libraries {
            info = info.push_next(&mut libraries);
        }
        if self.maintenance8 {
            info = info.push_next(&mut maintenance8);
        }
        f(&info)
    }
}
