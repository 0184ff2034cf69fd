//! The way in from the loader's chain, for `pipewarm-layer` and `pipewarm run`. It is not stable.

use std::ffi::CStr;
use std::sync::{Arc, LazyLock};

use ash::vk;

use crate::context::Context;
pub use crate::intercept::get_device_proc_addr;
pub use crate::intercept::lifetime::{create_device_below, enumerate_device_extensions};
use crate::intercept::{self, lifetime};
use crate::registry;
use crate::settings::Settings;
pub use crate::settings::{APP_VARIABLE, RECIPES_VARIABLE, app_named_after};
use crate::shield::shield;

/// The name by which the loader knows the layer.
pub const NAME: &str = "VK_LAYER_PIPEWARM_cache";

/// The layer's manifest, with `@LIBRARY@` in place of the library's path.
pub const MANIFEST: &str = include_str!("layer.json");

/// `vkCreateInstance`, with the environment's settings.
///
/// # Safety
///
/// As for the Vulkan call. `next` is the next layer's, and `info`'s chain has been advanced to it.
pub unsafe fn create_instance(
    next: vk::PFN_vkGetInstanceProcAddr,
    info: *const vk::InstanceCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    instance: *mut vk::Instance,
) -> vk::Result {
    static CONTEXT: LazyLock<Option<Arc<Context>>> =
        LazyLock::new(|| shield(|| Arc::new(Context::new(Settings::from_environment()))));
    let Some(context) = CONTEXT.as_ref() else {
        return vk::Result::ERROR_INITIALIZATION_FAILED;
    };
    // SAFETY: the caller's promise.
    unsafe { lifetime::create_instance(context, next, info, allocator, instance) }
}

/// Our command of this name if we have one, or else the next layer's.
pub fn instance_command(instance: vk::Instance, name: &CStr) -> vk::PFN_vkVoidFunction {
    let next = registry::instance(instance)?.command(name)?;
    intercept::of_instance(instance, name.to_bytes()).or(Some(next))
}
