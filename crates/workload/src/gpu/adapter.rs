//! Choosing a physical device, and what it says about itself.

use std::ffi::CStr;

use ash::{khr, vk};

use super::instance::{Instance, offers};
use crate::error::{Error, failed};

/// The chosen physical device.
pub(super) struct Adapter {
    pub raw: vk::PhysicalDevice,
    pub queue_family: u32,
    /// The lower of the instance's version and the device's, without its patch number.
    pub api_version: u32,
    pub extensions: Vec<vk::ExtensionProperties>,
    pub name: String,
    pub driver: String,
}

impl Adapter {
    pub fn choose(instance: &Instance) -> Result<Self, Error> {
        // SAFETY: the instance is alive.
        let (raw, queue_family, properties) = unsafe { best_device(&instance.raw) }?;
        // SAFETY: the device is this instance's.
        let extensions = unsafe { instance.raw.enumerate_device_extension_properties(raw) }
            .map_err(failed("vkEnumerateDeviceExtensionProperties"))?;
        let version = instance.api_version.min(properties.api_version);
        let api_version = vk::make_api_version(
            0,
            vk::api_version_major(version),
            vk::api_version_minor(version),
            0,
        );

        let names_its_driver = api_version >= vk::API_VERSION_1_2
            || api_version >= vk::API_VERSION_1_1
                && offers(&extensions, khr::driver_properties::NAME);
        let driver = if names_its_driver {
            let mut driver = vk::PhysicalDeviceDriverProperties::default();
            let mut query = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
            // SAFETY: the version has the command, and the device knows the chained structure.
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
            // Each vendor packs this number in its own way.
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

/// The device that the command line works on, with a queue family for graphics and compute.
///
/// # Safety
///
/// The instance is alive.
#[doc(hidden)]
pub unsafe fn best_device(
    instance: &ash::Instance,
) -> Result<(vk::PhysicalDevice, u32, vk::PhysicalDeviceProperties), Error> {
    // SAFETY: the instance is alive.
    let devices =
        unsafe { instance.enumerate_physical_devices() }.map_err(|result| match result {
            // The loader's answer when it has drivers and none of them finds its hardware.
            vk::Result::ERROR_INITIALIZATION_FAILED => Error::NoDevice,
            _ => failed("vkEnumeratePhysicalDevices")(result),
        })?;
    devices
        .into_iter()
        .filter_map(|device| {
            // SAFETY: the device is this instance's.
            let properties = unsafe { instance.get_physical_device_properties(device) };
            Some((device, queue_family(instance, device)?, properties))
        })
        .min_by_key(|(_, _, properties)| rank(properties.device_type))
        .ok_or(Error::NoDevice)
}

/// Lower is better.
fn rank(device_type: vk::PhysicalDeviceType) -> u8 {
    match device_type {
        vk::PhysicalDeviceType::DISCRETE_GPU => 0,
        vk::PhysicalDeviceType::INTEGRATED_GPU => 1,
        vk::PhysicalDeviceType::CPU => 3,
        _ => 2,
    }
}

fn queue_family(instance: &ash::Instance, device: vk::PhysicalDevice) -> Option<u32> {
    // SAFETY: the device is this instance's.
    let families = unsafe { instance.get_physical_device_queue_family_properties(device) };
    let wanted = vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE;
    (0..)
        .zip(families)
        .find_map(|(index, family)| family.queue_flags.contains(wanted).then_some(index))
}

fn text(string: Option<&CStr>) -> String {
    string.unwrap_or_default().to_string_lossy().into_owned()
}
