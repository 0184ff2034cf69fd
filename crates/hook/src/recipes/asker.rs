//! Asking a physical device what it offers.

use ash::vk;
use pipewarm_recipe::Queries;

/// A physical device, and the commands by which it may be asked.
#[derive(Clone)]
pub struct Asker {
    /// Its instance.
    pub instance: ash::Instance,
    /// The device.
    pub gpu: vk::PhysicalDevice,
    /// The version that the instance was created with.
    pub api_version: u32,
    /// If the instance is known to have that extension, which Vulkan 1.0 needs to ask for more than its own.
    pub properties2: Option<ash::khr::get_physical_device_properties2::Instance>,
}

impl Asker {
    /// The Vulkan version that may be used with the device.
    ///
    /// # Safety
    ///
    /// The fields belong together, and the instance is alive.
    pub unsafe fn version(&self) -> u32 {
        // SAFETY: the caller's promise.
        let own = unsafe { self.instance.get_physical_device_properties(self.gpu) }.api_version;
        own.min(self.api_version.max(vk::API_VERSION_1_0))
    }

    /// Lends `f` the device's answers.
    ///
    /// # Safety
    ///
    /// As for [`Asker::version`].
    pub unsafe fn ask<T>(&self, f: impl FnOnce(&Queries<'_>) -> T) -> T {
        let Self { instance, gpu, .. } = self;
        // SAFETY: the caller's promise, and a command is called only where the version or the extension has it.
        unsafe {
            let version = self.version();
            let is_core = version >= vk::API_VERSION_1_1;
            f(&Queries {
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
