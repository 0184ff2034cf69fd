//! A Vulkan instance and device with no window.

mod adapter;
mod features;
mod instance;
mod options;

use std::sync::{Arc, PoisonError};
use std::{fmt, mem};

use ash::vk;

use crate::error::{Error, failed};
use adapter::Adapter;
pub use adapter::best_device;
use features::Features;
use instance::Instance;
pub use options::GpuOptions;

/// The system's Vulkan loader.
#[doc(hidden)]
pub fn load() -> Result<ash::Entry, Error> {
    // SAFETY: it is trusted to be one, and whoever makes an instance keeps the entry.
    unsafe { ash::Entry::load() }.map_err(|error| Error::NoLoader(error.to_string()))
}

/// A Vulkan instance and device with no window, and one queue for graphics and compute.
///
/// Dropping it destroys both, so destroy what was made from them first.
pub struct Gpu {
    device: ash::Device,
    features: Features,
    adapter: Adapter,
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

    /// The same through `entry`, such as one that `pipewarm-hook` has wrapped.
    ///
    /// # Errors
    ///
    /// As for [`Gpu::new`].
    pub fn with_entry(entry: ash::Entry, options: &GpuOptions) -> Result<Self, Error> {
        let instance = Instance::new(entry, options)?;
        let adapter = Adapter::choose(&instance)?;
        let features = Features::choose(&adapter, options);
        let device = features
            .with_create_info(adapter.queue_family, |info| {
                // SAFETY: the physical device is this instance's, and offers all that `info` asks for.
                unsafe { instance.raw.create_device(adapter.raw, info, None) }
            })
            .map_err(failed("vkCreateDevice"))?;
        Ok(Self {
            device,
            features,
            adapter,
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
        self.adapter.raw
    }

    /// The device.
    pub fn device(&self) -> &ash::Device {
        &self.device
    }

    /// The Vulkan version that may be used with the device, such as [`vk::API_VERSION_1_3`].
    pub fn api_version(&self) -> u32 {
        self.adapter.api_version
    }

    /// The device's name.
    pub fn name(&self) -> &str {
        &self.adapter.name
    }

    /// The driver's name and version, such as `radv Mesa 22.3.6`. Vulkan 1.0 gives only a number.
    pub fn driver(&self) -> &str {
        &self.adapter.driver
    }

    /// The family of the device's one queue.
    pub fn queue_family(&self) -> u32 {
        self.adapter.queue_family
    }

    /// Lends `f` what the device was created with, which is the only record of its enabled features.
    pub fn with_create_info<R>(&self, f: impl FnOnce(&vk::DeviceCreateInfo<'_>) -> R) -> R {
        self.features.with_create_info(self.adapter.queue_family, f)
    }

    /// The validation warnings and errors since the last call, which [`Gpu::finish`] then leaves out.
    #[doc(hidden)]
    pub fn take_messages(&self) -> Vec<String> {
        let messages = self.instance.messages.lock();
        mem::take(&mut messages.unwrap_or_else(PoisonError::into_inner))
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

impl Drop for Gpu {
    fn drop(&mut self) {
        // SAFETY: the device is owned here, and whoever made objects from it vouched for their lifetimes.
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
