//! An instance and a device that are as like a recorded program's as this machine allows.

use std::collections::BTreeSet;
use std::ffi::{CString, c_char};
use std::mem;
use std::sync::Arc;

use ash::{khr, vk};
use pipewarm_ash::internal::{DeviceDispatch, DeviceShards};
use pipewarm_ash::{Options, Report};
use pipewarm_recipe::{AppInfo, FeatureFilter};
use pipewarm_replay::internal::{DeviceQuery, Gpu};
use pipewarm_workload::internal::usable_devices;

use super::gpu::Choice;
use crate::failure::Failure;

/// The handles, which are destroyed when this is dropped.
struct Handles {
    instance: ash::Instance,
    device: Option<ash::Device>,
}

pub struct Device {
    pub name: String,
    /// The recorded program's names, with the extensions and features that this device has enabled.
    pub app_info: AppInfo,
    pub query: DeviceQuery,
    pub shards: Arc<DeviceShards>,
    pub report: Report,
    _handles: Handles,
}

impl Handles {
    /// Creates an instance like the program's, and gives its extensions. `entry` must outlive it.
    fn new(program: &AppInfo, entry: &ash::Entry) -> Result<(Self, BTreeSet<String>), Failure> {
        // SAFETY: the call has no preconditions.
        let offered = unsafe { entry.enumerate_instance_extension_properties(None) };
        let mut extensions =
            names(offered.map_err(failed("vkEnumerateInstanceExtensionProperties"))?);
        // The loader hides MoltenVK from an instance that does not ask for it.
        const PORTABILITY: &str = "VK_KHR_portability_enumeration";
        extensions.retain(|name| program.needs_instance_extension(name) || name == PORTABILITY);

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
        let device = None;
        Ok((Self { instance, device }, extensions))
    }
}

/// This machine's GPUs, the preferred one first.
pub fn list(entry: &ash::Entry) -> Result<Vec<Gpu>, Failure> {
    let (handles, _) = Handles::new(&AppInfo::default(), entry)?;
    // SAFETY: the instance is alive.
    let all = unsafe { usable_devices(&handles.instance) }?;
    Ok(all.iter().map(|(.., it)| Gpu::new(it)).collect())
}

impl Device {
    /// `entry` must outlive the result.
    pub fn like(
        program: &AppInfo,
        gpu: &Choice,
        entry: &ash::Entry,
        options: &Options,
    ) -> Result<Self, Failure> {
        let (handles, extensions) = Handles::new(program, entry)?;
        // SAFETY: the instance is `entry`'s, and has those extensions.
        unsafe { Self::open(handles, program, gpu, entry, extensions, options) }
    }

    /// # Safety
    ///
    /// The instance is `entry`'s, and was created for `program` with the extensions `of_instance`.
    unsafe fn open(
        mut handles: Handles,
        program: &AppInfo,
        choice: &Choice,
        entry: &ash::Entry,
        of_instance: BTreeSet<String>,
        options: &Options,
    ) -> Result<Self, Failure> {
        let instance = &handles.instance;
        // SAFETY: the instance is alive, and the device is asked only for what it offers.
        unsafe {
            let all = usable_devices(instance)?;
            let gpus: Vec<_> = all.iter().map(|(.., it)| Gpu::new(it)).collect();
            let chosen = choice.among(&gpus)?;
            let ((gpu, queue_family, _), name) = (all[chosen], gpus[chosen].name.clone());
            let properties2 = (of_instance.contains("VK_KHR_get_physical_device_properties2"))
                .then(|| khr::get_physical_device_properties2::Instance::new(entry, instance));
            let query = DeviceQuery {
                instance: instance.clone(),
                gpu,
                api_version: program.api_version,
                properties2,
            };
            let offered = instance.enumerate_device_extension_properties(gpu);
            let offered = names(offered.map_err(failed("vkEnumerateDeviceExtensionProperties"))?);

            let mut fitted = query
                .with_queries(|queries| FeatureFilter::available(queries, &offered | &of_instance))
                .supported_subset(program);
            let mut features = fitted.feature_chain(query.version());
            let features = features.head();
            // A device that offers it may not be created without it.
            fitted
                .extensions
                .extend(offered.get("VK_KHR_portability_subset").cloned());
            let queues = [vk::DeviceQueueCreateInfo::default()
                .queue_family_index(queue_family)
                .queue_priorities(&[1.0])];
            let mut app_info = AppInfo {
                inferred: BTreeSet::new(),
                ..program.clone()
            };
            let device = with_pointers(&fitted.extensions, |names| {
                let mut info = vk::DeviceCreateInfo::default()
                    .queue_create_infos(&queues)
                    .enabled_features(&features.features);
                info.p_next = features.p_next;
                let info = info.enabled_extension_names(names);
                app_info = mem::take(&mut app_info).with_device(&info);
                instance.create_device(gpu, &info, None)
            });
            let device = handles
                .device
                .insert(device.map_err(failed("vkCreateDevice"))?)
                .handle();
            let dispatch =
                DeviceDispatch::load(device, instance.fp_v1_0().get_device_proc_addr, |_| None);
            let (shards, report) = DeviceShards::open(instance, gpu, dispatch, options, false)?;

            Ok(Self {
                name,
                app_info,
                query,
                shards: Arc::new(shards),
                report,
                _handles: handles,
            })
        }
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // A failure to save has been reported by the flush before this.
        let _ = self.shards.close();
    }
}

impl Drop for Handles {
    fn drop(&mut self) {
        // SAFETY: both are owned here, and the shards and the worker's objects are gone.
        unsafe {
            if let Some(device) = &self.device {
                device.destroy_device(None);
            }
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
