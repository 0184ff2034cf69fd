//! Why a device or a workload could not be made.

use ash::vk;

/// Why a [`Gpu`](crate::Gpu) or a [`Workload`](crate::Workload) could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The Vulkan loader could not be opened. Holds the system's reason.
    #[error(
        "no Vulkan loader ({0}): install it (libvulkan1 on Debian) and the GPU's Vulkan driver"
    )]
    NoLoader(String),
    /// The loader found no driver, or no driver found a device that can do graphics and compute.
    #[error("no Vulkan device: install the GPU's Vulkan driver (mesa-vulkan-drivers on Debian)")]
    NoDevice,
    /// Validation was asked for, and the layer is not installed.
    #[error("no VK_LAYER_KHRONOS_validation: install it (vulkan-validationlayers on Debian)")]
    NoValidationLayer,
    /// A Vulkan call failed.
    #[error("{call} failed with {result:?}")]
    #[non_exhaustive]
    Vulkan {
        /// The name of the Vulkan command.
        call: &'static str,
        /// What it returned.
        result: vk::Result,
    },
}

/// Returns a function for `map_err` that names the Vulkan command that failed.
pub(crate) fn vk_error(call: &'static str) -> impl Fn(vk::Result) -> Error {
    move |result| Error::Vulkan { call, result }
}
