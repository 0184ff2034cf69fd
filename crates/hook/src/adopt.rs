//! Hooking an instance that was created without the hook.

use std::mem;

use ash::vk;

use crate::handle::Hook;
use crate::intercept::lifetime;

/// Makes `hook`'s entry serve `instance` as if it had created it.
///
/// Call the result in place of `vkDestroyInstance`. It drops `owner`, or leaks it if replay has hung
/// in the driver.
///
/// # Safety
///
/// `entry` is the one that `hook` wraps. It created `instance` with `application` and no allocation
/// callbacks, and `instance` lives as long as `owner`.
pub unsafe fn adopt_instance<Owner: Send + Sync + 'static>(
    hook: &Hook,
    entry: &ash::Entry,
    instance: vk::Instance,
    application: &vk::ApplicationInfo<'_>,
    owner: Owner,
) -> Box<dyn FnOnce() + Send + Sync> {
    let next = entry.static_fn().get_instance_proc_addr;
    let info = vk::InstanceCreateInfo::default().application_info(application);
    // A result that is dropped uncalled must leak the instance, since the registry still names it.
    let owner = mem::ManuallyDrop::new(owner);
    // SAFETY: the caller promises where `instance` came from, and `owner` is kept until it is unregistered.
    let instance =
        unsafe { lifetime::register_instance(&hook.context, next, instance, &info, false) };
    Box::new(move || {
        if lifetime::unregister_instance(&instance) {
            drop(mem::ManuallyDrop::into_inner(owner));
        }
    })
}
