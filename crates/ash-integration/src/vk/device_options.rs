//! What pipewarm must be told about a device, since Vulkan cannot be asked.

use std::ffi::{CStr, c_void};

use ash::vk;

use super::chain;
use crate::{CacheFlags, Features};

/// `VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MAINTENANCE_8_FEATURES_KHR`
const MAINTENANCE_8_FEATURES: vk::StructureType = vk::StructureType::from_raw(1_000_574_000);
/// `VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DATA_GRAPH_MODEL_FEATURES_QCOM`
const DATA_GRAPH_MODEL_FEATURES: vk::StructureType = vk::StructureType::from_raw(1_000_629_000);

/// The layout of any feature structure that has one feature.
#[repr(C)]
struct OneFeature {
    s_type: vk::StructureType,
    p_next: *const c_void,
    enabled: vk::Bool32,
}

/// How the Vulkan objects are made. The default suits any device, from plain Vulkan 1.0 up.
///
/// ```
/// # use ash::vk;
/// # use pipewarm_ash::DeviceOptions;
/// # let device_create_info = vk::DeviceCreateInfo::default();
/// // SAFETY: this is the valid create info that the device was made with.
/// let options = unsafe { DeviceOptions::default().enabled_in(&device_create_info) }
///     .api_version(vk::API_VERSION_1_3);
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct DeviceOptions {
    pub(crate) flags: CacheFlags,
    pub(crate) features: Features,
    pub(crate) api_version: u32,
    pub(crate) allocator: Option<vk::AllocationCallbacks<'static>>,
    pub(crate) serialize: bool,
    pub(crate) only_inside_calls: bool,
}

impl DeviceOptions {
    /// Adds the features and extensions that `info` enables.
    ///
    /// # Safety
    ///
    /// The pointers in `info` are valid, as they are for `vkCreateDevice`.
    pub unsafe fn enabled_in(mut self, info: &vk::DeviceCreateInfo<'_>) -> Self {
        use vk::StructureType as Type;
        // SAFETY: the caller promises a valid chain.
        for (kind, at) in unsafe { chain::walk(info.p_next) } {
            let feature = match kind {
                Type::PHYSICAL_DEVICE_VULKAN_1_3_FEATURES
                | Type::PHYSICAL_DEVICE_PIPELINE_CREATION_CACHE_CONTROL_FEATURES => {
                    Features::CACHE_CONTROL
                }
                Type::PHYSICAL_DEVICE_GRAPHICS_PIPELINE_LIBRARY_FEATURES_EXT => {
                    Features::GRAPHICS_PIPELINE_LIBRARY
                }
                MAINTENANCE_8_FEATURES => Features::MAINTENANCE_8,
                DATA_GRAPH_MODEL_FEATURES => Features::DATA_GRAPH_MODEL,
                _ => continue,
            };
            let enabled = if kind == Type::PHYSICAL_DEVICE_VULKAN_1_3_FEATURES {
                self.api_version = self.api_version.max(vk::API_VERSION_1_3);
                // SAFETY: a structure is what its tag says.
                unsafe { &*at.cast::<vk::PhysicalDeviceVulkan13Features<'_>>() }
                    .pipeline_creation_cache_control
            } else {
                // SAFETY: each of the other four structures has one feature, as `OneFeature` does.
                unsafe { &*at.cast::<OneFeature>() }.enabled
            };
            if enabled != vk::FALSE {
                self.features |= feature;
            }
        }
        for index in 0..info.enabled_extension_count as usize {
            // SAFETY: the caller promises a valid array of C strings.
            let name = unsafe { CStr::from_ptr(*info.pp_enabled_extension_names.add(index)) };
            if name == ash::ext::pipeline_creation_feedback::NAME {
                self.features |= Features::CREATION_FEEDBACK;
            }
        }
        self
    }

    /// Adds features that are enabled on the device, for an engine that no longer has its create
    /// info.
    pub fn enabled(mut self, features: Features) -> Self {
        self.features |= features;
        self
    }

    /// The `apiVersion` that the instance was created with. From 1.3, creation feedback needs no
    /// extension.
    pub fn api_version(mut self, version: u32) -> Self {
        self.api_version = version;
        self
    }

    /// The cache's creation flags. Each needs its feature to be enabled.
    pub fn flags(mut self, flags: CacheFlags) -> Self {
        self.flags = flags;
        self
    }

    /// The allocation callbacks for every object that pipewarm owns. They are called from
    /// pipewarm's threads too, and must stay valid until those objects are gone.
    pub fn allocation_callbacks(mut self, callbacks: vk::AllocationCallbacks<'static>) -> Self {
        self.allocator = Some(callbacks);
        self
    }

    /// Lets one thread at a time through the creation helpers, for drivers that corrupt a cache
    /// under concurrent creation.
    pub fn serialize_creation(mut self, serialize: bool) -> Self {
        self.serialize = serialize;
        self
    }
}
