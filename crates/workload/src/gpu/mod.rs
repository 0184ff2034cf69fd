//! A Vulkan instance and device with no window.

mod features;
mod instance;
mod options;
mod physical_device;

use std::sync::{Arc, PoisonError};
use std::{fmt, mem};

use ash::vk;

use crate::error::{Error, vk_error};
use features::Features;
use instance::Instance;
pub use options::GpuOptions;
use physical_device::PhysicalDevice;
pub use physical_device::usable_devices;

/// Loads the system's Vulkan loader.
pub fn load() -> Result<ash::Entry, Error> {
    // SAFETY: the system's library is trusted to be a Vulkan loader, and each instance keeps its entry.
    unsafe { ash::Entry::load() }.map_err(|error| Error::NoLoader(error.to_string()))
}

/// A Vulkan instance and device with no window, and one queue for graphics and compute.
///
/// Dropping it destroys both, so destroy what was made from them first.
pub struct Gpu {
    device: ash::Device,
    features: Features,
    physical: PhysicalDevice,
    instance: Instance,
}

impl Gpu {
    /// Opens the best device: a discrete GPU, else an integrated one, else any.
    ///
    /// # Errors
    ///
    /// There is no loader, no device, or no validation layer when one is asked for; or a Vulkan call failed.
    pub fn new(options: &GpuOptions) -> Result<Self, Error> {
        Self::with_entry(load()?, options)
    }

    /// Opens the best device through `entry`, such as one that `pipewarm-hook` has wrapped.
    ///
    /// # Errors
    ///
    /// As for [`Gpu::new`].
    pub fn with_entry(entry: ash::Entry, options: &GpuOptions) -> Result<Self, Error> {
        let instance = Instance::new(entry, options)?;
        let physical = PhysicalDevice::choose(&instance)?;
        let features = Features::choose(&physical, options);
        let device = features
            .with_create_info(physical.queue_family, |info| {
                // SAFETY: the physical device is this instance's, and offers all that `info` asks for.
                unsafe { instance.raw.create_device(physical.raw, info, None) }
            })
            .map_err(vk_error("vkCreateDevice"))?;
        Ok(Self {
            device,
            features,
            physical,
            instance,
        })
    }

    /// The loader's entry points.
    pub fn entry(&self) -> &ash::Entry {
        &self.instance.entry
    }

    /// The instance.
    pub fn instance(&self) -> &ash::Instance {
        &self.instance.raw
    }

    /// The physical device that was chosen.
    pub fn physical_device(&self) -> vk::PhysicalDevice {
        self.physical.raw
    }

    /// The device.
    pub fn device(&self) -> &ash::Device {
        &self.device
    }

    /// The Vulkan version that may be used with the device, such as [`vk::API_VERSION_1_3`].
    pub fn api_version(&self) -> u32 {
        self.physical.api_version
    }

    /// The device's name.
    pub fn name(&self) -> &str {
        &self.physical.name
    }

    /// The driver's name and version, such as `radv Mesa 22.3.6`. Vulkan 1.0 gives only a number.
    pub fn driver(&self) -> &str {
        &self.physical.driver
    }

    /// The family of the device's one queue.
    pub fn queue_family(&self) -> u32 {
        self.physical.queue_family
    }

    /// Calls `f` with the device's create info, which is the only record of its enabled features.
    pub fn with_create_info<R>(&self, f: impl FnOnce(&vk::DeviceCreateInfo<'_>) -> R) -> R {
        self.features
            .with_create_info(self.physical.queue_family, f)
    }

    /// Destroys the device and the instance, and returns every validation warning and error, leaks included.
    ///
    /// Without [`GpuOptions::validation`] there are none.
    #[must_use = "drop the `Gpu` if its messages do not matter"]
    pub fn finish(self) -> Vec<String> {
        let messages = Arc::clone(&self.instance.messages);
        drop(self);
        mem::take(&mut messages.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// The validation warnings and errors since the last call, which [`Gpu::finish`] then leaves out.
pub fn take_messages(gpu: &Gpu) -> Vec<String> {
    let messages = gpu.instance.messages.lock();
    mem::take(&mut messages.unwrap_or_else(PoisonError::into_inner))
}

impl Drop for Gpu {
    fn drop(&mut self) {
        // SAFETY: the device is owned here, and whoever created objects from it promised to destroy them first.
        unsafe { self.device.destroy_device(None) };
    }
}

impl fmt::Debug for Gpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gpu")
            .field("name", &self.name())
            .field("driver", &self.driver())
            .finish_non_exhaustive()
    }
}
