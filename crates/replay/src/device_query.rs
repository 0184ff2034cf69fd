//! Asks a physical device what it offers.

use std::ffi::CStr;

use ash::vk;
use pipewarm_recipe::PhysicalDeviceQueries;

/// A physical device, and the commands by which it may be asked.
#[derive(Clone)]
pub struct DeviceQuery {
    /// Its instance.
    pub instance: ash::Instance,
    /// The device.
    pub gpu: vk::PhysicalDevice,
    /// The version that the instance was created with.
    pub api_version: u32,
    /// If the instance is known to have that extension, which Vulkan 1.0 needs to ask for more than its own.
    pub properties2: Option<ash::khr::get_physical_device_properties2::Instance>,
}

impl DeviceQuery {
    /// The Vulkan version that may be used with the device.
    ///
    /// # Safety
    ///
    /// The fields belong together, and the instance is alive.
    pub unsafe fn version(&self) -> u32 {
        // SAFETY: the caller promises that the instance is alive, and owns `gpu`.
        let own = unsafe { self.instance.get_physical_device_properties(self.gpu) }.api_version;
        own.min(self.api_version.max(vk::API_VERSION_1_0))
    }

    /// The names of the GPU, and of the driver with its version.
    ///
    /// # Safety
    ///
    /// As for [`DeviceQuery::version`].
    pub unsafe fn names(&self) -> (String, String) {
        let text = |name: Result<&CStr, _>| name.unwrap_or_default().to_string_lossy().into_owned();
        let mut driver = vk::PhysicalDeviceDriverProperties::default();
        // SAFETY: the instance is alive, and the driver's names are asked for only where Vulkan has them.
        let gpu = unsafe {
            let gpu = self.instance.get_physical_device_properties(self.gpu);
            if self.version() >= vk::API_VERSION_1_1 && gpu.api_version >= vk::API_VERSION_1_2 {
                let mut all = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
                self.instance
                    .get_physical_device_properties2(self.gpu, &mut all);
            }
            gpu
        };
        let driver = match text(driver.driver_name_as_c_str()) {
            name if name.is_empty() => format!("version {:#x}", gpu.driver_version),
            name => format!("{name} {}", text(driver.driver_info_as_c_str())),
        };
        (text(gpu.device_name_as_c_str()), driver)
    }

    /// Lends `f` the device's answers.
    ///
    /// # Safety
    ///
    /// As for [`DeviceQuery::version`].
    pub unsafe fn with_queries<T>(&self, f: impl FnOnce(&PhysicalDeviceQueries<'_>) -> T) -> T {
        let Self { instance, gpu, .. } = self;
        // SAFETY: the instance is alive, and a command is called only where the version or extension has it.
        unsafe {
            let version = self.version();
            let is_core = version >= vk::API_VERSION_1_1;
            f(&PhysicalDeviceQueries {
                version,
                limits: instance.get_physical_device_properties(*gpu).limits,
                features: &|all| match &self.properties2 {
                    _ if is_core => instance.get_physical_device_features2(*gpu, all),
                    Some(extension) => extension.get_physical_device_features2(*gpu, all),
                    None => all.features = instance.get_physical_device_features(*gpu),
                },
                properties: &|all| match &self.properties2 {
                    _ if is_core => instance.get_physical_device_properties2(*gpu, all),
                    Some(extension) => extension.get_physical_device_properties2(*gpu, all),
                    None => {}
                },
                format: &|format| instance.get_physical_device_format_properties(*gpu, format),
            })
        }
    }
}
