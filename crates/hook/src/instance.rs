//! What is kept for each `VkInstance`.

use std::ffi::{CStr, c_char};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ash::vk;
use pipewarm_ash::internal::dispatch_key;
use pipewarm_recipe::AppInfo;

use crate::context::Context;
use crate::no_loader;

pub(crate) struct Instance {
    pub(crate) context: Arc<Context>,
    /// The commands one step below us.
    pub(crate) next: ash::Instance,
    pub(crate) get_instance_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub(crate) dispatch_key: usize,
    /// Empty where there is a loader, and so the key is enough.
    pub(crate) gpus: Vec<vk::PhysicalDevice>,
    /// Its `VkApplicationInfo`. Drivers compile differently for some names.
    pub(crate) application: AppInfo,
    /// The program gave allocation callbacks, which may run only inside its own calls.
    pub(crate) has_callbacks: bool,
    /// Another pipewarm, nearer to the program, does the work.
    pub(crate) stands_aside: AtomicBool,
    /// Replay has hung in one of its devices.
    pub(crate) has_hung_thread: AtomicBool,
}

impl Instance {
    /// # Safety
    ///
    /// `handle` was created from `info` through `get_instance_proc_addr`, and outlives every use of
    /// the result.
    pub(crate) unsafe fn new(
        context: Arc<Context>,
        get_instance_proc_addr: vk::PFN_vkGetInstanceProcAddr,
        handle: vk::Instance,
        info: &vk::InstanceCreateInfo<'_>,
        has_callbacks: bool,
    ) -> Self {
        let entry = ash::StaticFn {
            get_instance_proc_addr,
        };
        // SAFETY: the caller promises a live instance, and a valid `info` whose names are C strings.
        unsafe {
            let owned = |name: *const c_char| name.as_ref().map(|name| CStr::from_ptr(name).into());
            let application = info.p_application_info.as_ref().map(|app| AppInfo {
                name: owned(app.p_application_name),
                version: app.application_version,
                engine: owned(app.p_engine_name),
                engine_version: app.engine_version,
                api_version: app.api_version,
                ..AppInfo::default()
            });
            let next = ash::Instance::load(&entry, handle);
            Self {
                context,
                gpus: no_loader::physical_devices(&next),
                next,
                get_instance_proc_addr,
                dispatch_key: dispatch_key(handle),
                application: application.unwrap_or_default(),
                has_callbacks,
                stands_aside: AtomicBool::new(false),
                has_hung_thread: AtomicBool::new(false),
            }
        }
    }

    /// The command of this name one step below us.
    pub(crate) fn command(&self, name: &CStr) -> vk::PFN_vkVoidFunction {
        // SAFETY: the instance is alive, as `new` was promised.
        unsafe { (self.get_instance_proc_addr)(self.next.handle(), name.as_ptr()) }
    }
}
