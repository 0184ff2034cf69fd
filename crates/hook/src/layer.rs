//! The way in from the loader's chain, for `pipewarm-layer` and `pipewarm run`. It is not stable.

use std::env;
use std::ffi::CStr;
use std::sync::{Arc, LazyLock};

use ash::vk;
pub use pipewarm_store::internal::pin_module_at;

pub use crate::app_name::{APP_VARIABLE, LAUNCHED_VARIABLE, file_name};
use crate::catch_panic::catch_panic;
use crate::context::Context;
pub use crate::intercept::get_device_proc_addr;
pub use crate::intercept::lifetime::{create_device_below, enumerate_device_extensions};
use crate::intercept::{self, lifetime};
use crate::settings::Settings;
pub use crate::settings::{RECIPES_VARIABLE, SHARDS_VARIABLE};
use crate::{Hook, Pace, registry};

/// The name by which the loader knows the layer.
pub const NAME: &str = "VK_LAYER_PIPEWARM_cache";

/// The layer's manifest, with `@LIBRARY@` in place of the library's path and `@BITS@` of its pointer width.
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
        LazyLock::new(|| catch_panic(context_from_environment));
    // The loader unloads a layer with its instance, while the context must last as long as the process.
    pipewarm_store::internal::pin_module();
    let Some(context) = CONTEXT.as_ref() else {
        return vk::Result::ERROR_INITIALIZATION_FAILED;
    };
    // SAFETY: the caller promises valid arguments, and that `next` is the next layer's.
    unsafe { lifetime::create_instance(context, next, info, allocator, instance) }
}

/// A context that is steered as the variables say, since the program will not steer it.
fn context_from_environment() -> Arc<Context> {
    let hook = Hook {
        context: Arc::new(Context::new(Settings::from_environment())),
    };
    let with_labels = |variable, apply: &dyn Fn(&[&str])| {
        let list = env::var(variable).unwrap_or_default();
        apply(&list.split(',').map(str::trim).collect::<Vec<_>>());
    };
    with_labels("PIPEWARM_LABELS", &|labels| hook.set_labels(labels));
    with_labels("PIPEWARM_REPLAY_PRIORITIZE", &|labels| {
        hook.replay().prioritize(labels)
    });
    with_labels("PIPEWARM_REPLAY_RESTRICT", &|labels| {
        hook.replay().restrict(labels)
    });
    match env::var("PIPEWARM_REPLAY_PACE")
        .unwrap_or_default()
        .to_ascii_lowercase()
        .as_str()
    {
        "" | "background" => {}
        "loading" => hook.replay().set_pace(Pace::Loading),
        other => hook.context.warn(&format_args!(
            "PIPEWARM_REPLAY_PACE is {other:?}, and not background or loading"
        )),
    }
    hook.context
}

/// Our command of this name if we have one, or else the next layer's.
pub fn instance_command(instance: vk::Instance, name: &CStr) -> vk::PFN_vkVoidFunction {
    let next = registry::instance(instance)?.command(name)?;
    intercept::of_instance(instance, name.to_bytes()).or(Some(next))
}
