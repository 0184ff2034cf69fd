//! Choosing a physical device, and reading its properties.

use std::ffi::CStr;

use ash::{khr, vk};

use super::instance::{Instance, has_extension};
use crate::error::{Error, vk_error};

/// The chosen physical device.
pub(super) struct PhysicalDevice {
    pub raw: vk::PhysicalDevice,
    pub queue_family: u32,
    /// The lower of the instance's version and the device's, without its patch number.
    pub api_version: u32,
    pub extensions: Vec<vk::ExtensionProperties>,
    pub name: String,
    pub driver: String,
}

impl PhysicalDevice {
    pub fn choose(instance: &Instance) -> Result<Self, Error> {
        // SAFETY: `Instance` keeps its handle alive until it is dropped.
        let (raw, queue_family, properties) = unsafe { usable_devices(&instance.raw) }?[0];
        // SAFETY: the physical device was enumerated from this instance.
        let extensions = unsafe { instance.raw.enumerate_device_extension_properties(raw) }
            .map_err(vk_error("vkEnumerateDeviceExtensionProperties"))?;
        let version = instance.api_version.min(properties.api_version);
        let api_version = vk::make_api_version(
            0,
            vk::api_version_major(version),
            vk::api_version_minor(version),
            0,
        );

        let has_driver_properties = api_version >= vk::API_VERSION_1_2
            || api_version >= vk::API_VERSION_1_1
                && has_extension(&extensions, khr::driver_properties::NAME);
        let driver = if has_driver_properties {
            let mut driver = vk::PhysicalDeviceDriverProperties::default();
            let mut query = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
            // SAFETY: Vulkan 1.1 has the command, and the check above covers the chained structure.
            unsafe {
                instance
                    .raw
                    .get_physical_device_properties2(raw, &mut query)
            };
            format!(
                "{} {}",
                text(driver.driver_name_as_c_str().ok()),
                text(driver.driver_info_as_c_str().ok())
            )
        } else {
            // The number is shown raw, since each vendor packs it in its own way.
            format!("driver version {:#x}", properties.driver_version)
        };
        let name = text(properties.device_name_as_c_str().ok());
        Ok(Self {
            raw,
            queue_family,
            api_version,
            extensions,
            name,
            driver,
        })
    }
}

/// The devices that have a queue family for graphics and compute, each with that family. There is at
/// least one, and the preferred one is first.
///
/// # Safety
///
/// The instance is alive.
pub unsafe fn usable_devices(
    instance: &ash::Instance,
) -> Result<Vec<(vk::PhysicalDevice, u32, vk::PhysicalDeviceProperties)>, Error> {
    // SAFETY: the caller promises that the instance is alive.
    let devices =
        unsafe { instance.enumerate_physical_devices() }.map_err(|result| match result {
            // The loader returns this when it has drivers and none of them finds its hardware.
            vk::Result::ERROR_INITIALIZATION_FAILED => Error::NoDevice,
            _ => vk_error("vkEnumeratePhysicalDevices")(result),
        })?;
    let mut usable: Vec<_> = devices
        .into_iter()
        .filter_map(|device| {
            // SAFETY: the physical device was enumerated from this instance.
            let properties = unsafe { instance.get_physical_device_properties(device) };
            Some((device, queue_family(instance, device)?, properties))
        })
        .collect();
    if usable.is_empty() {
        return Err(Error::NoDevice);
    }
    usable.sort_by_key(|(_, _, properties)| rank(properties.device_type));
    Ok(usable)
}

/// The order of preference among device types, lowest first.
fn rank(device_type: vk::PhysicalDeviceType) -> u8 {
    match device_type {
        vk::PhysicalDeviceType::DISCRETE_GPU => 0,
        vk::PhysicalDeviceType::INTEGRATED_GPU => 1,
        vk::PhysicalDeviceType::CPU => 3,
        _ => 2,
    }
}

fn queue_family(instance: &ash::Instance, device: vk::PhysicalDevice) -> Option<u32> {
    // SAFETY: the physical device was enumerated from this instance.
    let families = unsafe { instance.get_physical_device_queue_family_properties(device) };
    let wanted = vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE;
    (0..)
        .zip(families)
        .find_map(|(index, family)| family.queue_flags.contains(wanted).then_some(index))
}

fn text(string: Option<&CStr>) -> String {
    string.unwrap_or_default().to_string_lossy().into_owned()
}
