//! An instance and a device that are as like a recorded program's as this machine allows.

use std::collections::BTreeSet;
use std::ffi::{CString, c_char};

use ash::{khr, vk};
use pipewarm_hook::recipes::Asker;
use pipewarm_recipe::{Program, Support};

use crate::failure::Failure;

pub struct Device {
    instance: ash::Instance,
    device: Option<ash::Device>,
    pub name: String,
}

impl Device {
    /// `entry` must outlive it.
    pub fn like(program: &Program, entry: &ash::Entry) -> Result<Self, Failure> {
        // SAFETY: the call has no preconditions.
        let offered = unsafe { entry.enumerate_instance_extension_properties(None) };
        let mut extensions =
            names(offered.map_err(failed("vkEnumerateInstanceExtensionProperties"))?);
        // The loader hides MoltenVK from an instance that does not ask for it.
        const PORTABILITY: &str = "VK_KHR_portability_enumeration";
        extensions.retain(|name| program.wants_of_instance(name) || name == PORTABILITY);

        let mut application = vk::ApplicationInfo::default()
            .application_version(program.version)
            .engine_version(program.engine_version)
            .api_version(program.api_version);
        if let Some(name) = &program.name {
            application = application.application_name(name);
        }
        if let Some(engine) = &program.engine {
            application = application.engine_name(engine);
        }
        let instance = with_pointers(&extensions, |names| {
            let mut info = vk::InstanceCreateInfo::default().application_info(&application);
            if extensions.contains(PORTABILITY) {
                info.flags = vk::InstanceCreateFlags::ENUMERATE_PORTABILITY_KHR;
            }
            // SAFETY: all that it points to is alive, and each extension is offered.
            unsafe { entry.create_instance(&info.enabled_extension_names(names), None) }
        });
        let instance = instance.map_err(|result| match result {
            vk::Result::ERROR_INCOMPATIBLE_DRIVER => pipewarm_workload::Error::NoDevice.into(),
            _ => failed("vkCreateInstance")(result),
        })?;
        let mut this = Self {
            instance,
            device: None,
            name: String::new(),
        };
        // SAFETY: the instance is `entry`'s, and has those extensions.
        unsafe { this.open(program, entry, extensions) }?;
        Ok(this)
    }

    /// # Safety
    ///
    /// The instance is `entry`'s, and was created for `program` with the extensions `of_instance`.
    unsafe fn open(
        &mut self,
        program: &Program,
        entry: &ash::Entry,
        of_instance: BTreeSet<String>,
    ) -> Result<(), Failure> {
        let instance = &self.instance;
        // SAFETY: the caller's promise, and the device is given only what it offers.
        unsafe {
            let (gpu, queue_family, properties) = pipewarm_workload::best_device(instance)?;
            self.name = properties
                .device_name_as_c_str()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned();
            let properties2 = (of_instance.contains("VK_KHR_get_physical_device_properties2"))
                .then(|| khr::get_physical_device_properties2::Instance::new(entry, instance));
            let asker = Asker {
                instance: instance.clone(),
                gpu,
                api_version: program.api_version,
                properties2,
            };
            let offered = instance.enumerate_device_extension_properties(gpu);
            let offered = names(offered.map_err(failed("vkEnumerateDeviceExtensionProperties"))?);

            let mut fitted = asker
                .ask(|queries| Support::offered(queries, &offered | &of_instance))
                .fit(program);
            let mut features = fitted.feature_chain(asker.version());
            let features = features.head();
            // A device that offers it may not be created without it.
            fitted
                .extensions
                .extend(offered.get("VK_KHR_portability_subset").cloned());
            let queues = [vk::DeviceQueueCreateInfo::default()
                .queue_family_index(queue_family)
                .queue_priorities(&[1.0])];
            let device = with_pointers(&fitted.extensions, |names| {
                let mut info = vk::DeviceCreateInfo::default()
                    .queue_create_infos(&queues)
                    .enabled_features(&features.features);
                info.p_next = features.p_next;
                instance.create_device(gpu, &info.enabled_extension_names(names), None)
            });
            self.device = Some(device.map_err(failed("vkCreateDevice"))?);
        }
        Ok(())
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // SAFETY: both are owned here, and whoever made objects from the device vouched for their lifetimes.
        unsafe {
            self.device
                .iter()
                .for_each(|device| device.destroy_device(None));
            self.instance.destroy_instance(None);
        }
    }
}

fn names(all: Vec<vk::ExtensionProperties>) -> BTreeSet<String> {
    let names = all
        .iter()
        .filter_map(|it| it.extension_name_as_c_str().ok()?.to_str().ok());
    names.map(str::to_owned).collect()
}

fn with_pointers<R>(names: &BTreeSet<String>, f: impl FnOnce(&[*const c_char]) -> R) -> R {
    let names: Vec<_> = names
        .iter()
        .filter_map(|name| CString::new(name.as_str()).ok())
        .collect();
    f(&names.iter().map(|name| name.as_ptr()).collect::<Vec<_>>())
}

fn failed(call: &str) -> impl Fn(vk::Result) -> Failure {
    move |result| Failure::bad_call(format!("{call} failed with {result:?}"))
}
