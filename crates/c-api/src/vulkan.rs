//! The engine's Vulkan objects, and the functions loaded through its `vkGetInstanceProcAddr`.

use std::ffi::{CStr, c_char, c_void};
use std::ptr;

use ash::vk::{self, Handle};
use pipewarm_ash::{CacheFlags, DeviceOptions, Features};

use crate::arguments::{known_bits, null_argument};
use crate::result::{Failure, Fallible};
use crate::sized::{self, Extensible};

/// For PipewarmVulkan.features: pipelineCreationCacheControl.
pub const PIPEWARM_FEATURE_CACHE_CONTROL: u32 = 0x1;
/// For PipewarmVulkan.features: maintenance8.
pub const PIPEWARM_FEATURE_MAINTENANCE_8: u32 = 0x2;
/// For PipewarmVulkan.features: VK_EXT_pipeline_creation_feedback.
pub const PIPEWARM_FEATURE_CREATION_FEEDBACK: u32 = 0x4;
/// For PipewarmVulkan.features: graphicsPipelineLibrary, on a device of a Vulkan 1.1 instance.
pub const PIPEWARM_FEATURE_GRAPHICS_PIPELINE_LIBRARY: u32 = 0x8;
/// For PipewarmVulkan.features: dataGraphModel.
pub const PIPEWARM_FEATURE_DATA_GRAPH_MODEL: u32 = 0x10;
/// For PipewarmVulkan.flags: one thread at a time in pipewarm_cache_create_*_pipelines, for drivers
/// that corrupt a cache under concurrent creation.
pub const PIPEWARM_VULKAN_SERIALIZE_CREATION: u32 = 0x1;

const _: () = assert!(
    PIPEWARM_FEATURE_CACHE_CONTROL == Features::CACHE_CONTROL.bits()
        && PIPEWARM_FEATURE_MAINTENANCE_8 == Features::MAINTENANCE_8.bits()
        && PIPEWARM_FEATURE_CREATION_FEEDBACK == Features::CREATION_FEEDBACK.bits()
        && PIPEWARM_FEATURE_GRAPHICS_PIPELINE_LIBRARY == Features::GRAPHICS_PIPELINE_LIBRARY.bits()
        && PIPEWARM_FEATURE_DATA_GRAPH_MODEL == Features::DATA_GRAPH_MODEL.bits()
);

pub(crate) type GetInstanceProcAddr =
    Option<unsafe extern "system" fn(vk::Instance, *const c_char) -> vk::PFN_vkVoidFunction>;

/// The engine's Vulkan objects, which must outlive whatever is opened with them. The fields after
/// `device` are optional; plain Vulkan 1.0 needs none of them.
#[repr(C)]
pub struct PipewarmVulkan {
    /// sizeof(PipewarmVulkan)
    pub size: u32,
    /// PIPEWARM_VULKAN_* bits.
    pub flags: u32,
    /// The engine's vkGetInstanceProcAddr, from the loader or from volk. pipewarm finds every
    /// function through it.
    pub get_instance_proc_addr: GetInstanceProcAddr,
    /// The instance.
    pub instance: vk::Instance,
    /// A physical device of the instance.
    pub physical_device: vk::PhysicalDevice,
    /// A device made from it. pipewarm_preload_start reads nothing from here on.
    pub device: vk::Device,
    /// What the device was made with, since Vulkan cannot be asked which features are enabled.
    pub device_create_info: *const vk::DeviceCreateInfo<'static>,
    /// The callbacks for the caches that pipewarm makes. Its own threads call them too, until the
    /// cache has been closed.
    pub allocator: *const vk::AllocationCallbacks<'static>,
    /// PIPEWARM_FEATURE_* bits that are enabled, beside those in `device_create_info`.
    pub features: u32,
    /// The instance's apiVersion. From 1.3, creation feedback needs no extension.
    pub api_version: u32,
    /// The cache's creation flags. Each needs its feature to be enabled.
    pub cache_flags: vk::PipelineCacheCreateFlags,
    /// Zero.
    pub reserved: u32,
}

// SAFETY: the members are integers, handles and nullable pointers, with no padding.
unsafe impl Extensible for PipewarmVulkan {}

/// ash stands in for a missing function with one that aborts, so these are looked for first.
const INSTANCE_FUNCTIONS: [&CStr; 2] = [c"vkGetPhysicalDeviceProperties", c"vkGetDeviceProcAddr"];
const DEVICE_FUNCTIONS: [&CStr; 7] = [
    c"vkCreatePipelineCache",
    c"vkDestroyPipelineCache",
    c"vkGetPipelineCacheData",
    c"vkMergePipelineCaches",
    c"vkCreateGraphicsPipelines",
    c"vkCreateComputePipelines",
    c"vkDestroyPipeline",
];

/// A [`PipewarmVulkan`] with a loaded instance and a physical device.
pub(crate) struct Gpu {
    pub(crate) instance: ash::Instance,
    given: PipewarmVulkan,
}

impl Gpu {
    /// # Safety
    ///
    /// `pointer` is null or valid, and so is all that it names for as long as the result is kept.
    pub(crate) unsafe fn read(pointer: *const PipewarmVulkan) -> Fallible<Self> {
        // SAFETY: the caller promises null or a valid structure.
        let given = unsafe { sized::read(pointer, "vulkan") }?;
        let get = given
            .get_instance_proc_addr
            .ok_or_else(|| null_argument("vulkan->get_instance_proc_addr"))?;
        let handle = required(given.instance, "vulkan->instance")?;
        required(given.physical_device, "vulkan->physical_device")?;
        // SAFETY: the caller promises a real `vkGetInstanceProcAddr`, and a live instance.
        let find = |name: &CStr| address(unsafe { get(handle, name.as_ptr()) });
        require_all(&INSTANCE_FUNCTIONS, find)?;
        let load = |name: &CStr| match find(name) {
            missing if missing.is_null() && name == c"vkGetPhysicalDeviceProperties2" => {
                no_properties as *const c_void
            }
            function => function,
        };
        // SAFETY: each name gives a function of that name's signature, or null.
        let instance = unsafe { ash::Instance::load_with(load, handle) };
        Ok(Self { instance, given })
    }

    pub(crate) fn handle(&self) -> vk::PhysicalDevice {
        self.given.physical_device
    }

    pub(crate) fn device(&self) -> Fallible<(ash::Device, DeviceOptions)> {
        let handle = required(self.given.device, "vulkan->device")?;
        let options = self.device_options()?;
        // SAFETY: the device is this instance's, as promised to `read`.
        let find = |name: &CStr| unsafe {
            address(self.instance.get_device_proc_addr(handle, name.as_ptr()))
        };
        require_all(&DEVICE_FUNCTIONS, find)?;
        // SAFETY: each name gives the function of that name, or null.
        Ok((unsafe { ash::Device::load_with(find, handle) }, options))
    }

    fn device_options(&self) -> Fallible<DeviceOptions> {
        let given = &self.given;
        let known = PIPEWARM_FEATURE_CACHE_CONTROL
            | PIPEWARM_FEATURE_MAINTENANCE_8
            | PIPEWARM_FEATURE_CREATION_FEEDBACK
            | PIPEWARM_FEATURE_GRAPHICS_PIPELINE_LIBRARY
            | PIPEWARM_FEATURE_DATA_GRAPH_MODEL;
        let features = known_bits(given.features, known, "vulkan->features")?;
        let serialize = PIPEWARM_VULKAN_SERIALIZE_CREATION;
        let flags = known_bits(given.flags, serialize, "vulkan->flags")?;
        known_bits(given.reserved, 0, "vulkan->reserved")?;
        let mut options = DeviceOptions::default()
            .enabled(Features::from_bits_retain(features))
            .api_version(given.api_version)
            .flags(CacheFlags::from_bits_retain(given.cache_flags.as_raw()))
            .serialize_creation(flags & serialize != 0);
        // SAFETY: each pointer is null or valid, as promised to `read`.
        unsafe {
            if let Some(info) = given.device_create_info.as_ref() {
                options = options.enabled_in(info);
            }
            if let Some(callbacks) = given.allocator.as_ref() {
                options = options.allocation_callbacks(*callbacks);
            }
        }
        Ok(options)
    }
}

/// Stands in for `vkGetPhysicalDeviceProperties2` on Vulkan 1.0, so the linker makes whole pipelines.
extern "system" fn no_properties(_: vk::PhysicalDevice, _: *mut vk::PhysicalDeviceProperties2<'_>) {
}

fn required<H: Handle + Copy>(handle: H, name: &str) -> Fallible<H> {
    match handle.is_null() {
        true => Err(null_argument(name)),
        false => Ok(handle),
    }
}

fn address(function: vk::PFN_vkVoidFunction) -> *const c_void {
    function.map_or(ptr::null(), |function| function as *const c_void)
}

fn require_all(names: &[&CStr], find: impl Fn(&CStr) -> *const c_void) -> Fallible<()> {
    match names.iter().find(|name| find(name).is_null()) {
        Some(name) => Err(Failure::invalid(format!(
            "`vulkan->get_instance_proc_addr` does not lead to {name:?}"
        ))),
        None => Ok(()),
    }
}
