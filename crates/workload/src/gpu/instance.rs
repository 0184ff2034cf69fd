//! The loader, the instance and the validation layer's messages.

use std::ffi::{CStr, c_void};
use std::sync::{Arc, Mutex, PoisonError};

use ash::{ext, khr, vk};

use super::GpuOptions;
use crate::error::{Error, vk_error};

const VALIDATION_LAYER: &CStr = c"VK_LAYER_KHRONOS_validation";

pub(super) type Messages = Mutex<Vec<String>>;

/// A `VkInstance` that is destroyed on drop.
pub(super) struct Instance {
    pub entry: ash::Entry,
    pub raw: ash::Instance,
    pub api_version: u32,
    /// The validation layer adds messages here until the instance is destroyed.
    pub messages: Arc<Messages>,
    messenger: Option<(ext::debug_utils::Instance, vk::DebugUtilsMessengerEXT)>,
}

impl Instance {
    pub fn new(entry: ash::Entry, options: &GpuOptions) -> Result<Self, Error> {
        // SAFETY: `entry` is a loaded Vulkan loader, which is all that this global command needs.
        let newest = unsafe { entry.try_enumerate_instance_version() }
            .map_err(vk_error("vkEnumerateInstanceVersion"))?;
        let api_version = match newest {
            Some(newest) if !options.plain => newest.min(vk::API_VERSION_1_3),
            _ => vk::API_VERSION_1_0,
        };

        let application = vk::ApplicationInfo::default()
            .application_name(c"pipewarm")
            .api_version(api_version);
        let mut info = vk::InstanceCreateInfo::default().application_info(&application);
        let mut extensions = Vec::new();

        // The loader hides MoltenVK from an instance that does not ask for it.
        if !options.plain && has_portability(&entry)? {
            extensions.push(khr::portability_enumeration::NAME.as_ptr());
            info = info.flags(vk::InstanceCreateFlags::ENUMERATE_PORTABILITY_KHR);
        }

        let messages = Arc::default();
        let layers = [VALIDATION_LAYER.as_ptr()];
        // Only a chained messenger gets the messages of `vkDestroyInstance`.
        let mut chained_messenger = messenger_info(&messages);
        // The shader validation cache writes to the user's home, and skips shaders seen before.
        let disabled = [vk::ValidationFeatureDisableEXT::SHADER_VALIDATION_CACHE];
        let mut checks =
            vk::ValidationFeaturesEXT::default().disabled_validation_features(&disabled);
        if options.validation {
            extensions.extend([
                ext::debug_utils::NAME.as_ptr(),
                ext::validation_features::NAME.as_ptr(),
            ]);
            info = info
                .enabled_layer_names(&layers)
                .push_next(&mut chained_messenger)
                .push_next(&mut checks);
        }

        let info = info.enabled_extension_names(&extensions);
        // SAFETY: all that `info` points to is alive, and `messages` stays so for as long as the instance.
        let raw = unsafe { entry.create_instance(&info, None) }.map_err(|result| match result {
            vk::Result::ERROR_INCOMPATIBLE_DRIVER => Error::NoDevice,
            vk::Result::ERROR_LAYER_NOT_PRESENT if options.validation => Error::NoValidationLayer,
            _ => vk_error("vkCreateInstance")(result),
        })?;

        let mut instance = Self {
            entry,
            raw,
            api_version,
            messages,
            messenger: None,
        };
        if options.validation {
            let utils = ext::debug_utils::Instance::new(&instance.entry, &instance.raw);
            // SAFETY: the extension is enabled, and `messages` outlives the messenger.
            let messenger = unsafe {
                utils.create_debug_utils_messenger(&messenger_info(&instance.messages), None)
            }
            .map_err(vk_error("vkCreateDebugUtilsMessengerEXT"))?;
            instance.messenger = Some((utils, messenger));
        }
        Ok(instance)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: the messenger and the instance are owned here, and `Gpu` has destroyed its device by now.
        unsafe {
            if let Some((utils, messenger)) = &self.messenger {
                utils.destroy_debug_utils_messenger(*messenger, None);
            }
            self.raw.destroy_instance(None);
        }
    }
}

fn has_portability(entry: &ash::Entry) -> Result<bool, Error> {
    // SAFETY: `entry` is a loaded Vulkan loader, which is all that this global command needs.
    let offered = unsafe { entry.enumerate_instance_extension_properties(None) }
        .map_err(vk_error("vkEnumerateInstanceExtensionProperties"))?;
    Ok(has_extension(&offered, khr::portability_enumeration::NAME))
}

fn messenger_info(messages: &Arc<Messages>) -> vk::DebugUtilsMessengerCreateInfoEXT<'static> {
    use vk::{
        DebugUtilsMessageSeverityFlagsEXT as Severity, DebugUtilsMessageTypeFlagsEXT as Type,
    };
    vk::DebugUtilsMessengerCreateInfoEXT::default()
        .message_severity(Severity::WARNING | Severity::ERROR)
        // `GENERAL` is left out, since those are the loader's remarks about the machine.
        .message_type(Type::VALIDATION | Type::PERFORMANCE)
        .pfn_user_callback(Some(debug_callback))
        .user_data(Arc::as_ptr(messages).cast_mut().cast())
}

unsafe extern "system" fn debug_callback(
    _severity: vk::DebugUtilsMessageSeverityFlagsEXT,
    _types: vk::DebugUtilsMessageTypeFlagsEXT,
    data: *const vk::DebugUtilsMessengerCallbackDataEXT<'_>,
    messages: *mut c_void,
) -> vk::Bool32 {
    // SAFETY: Vulkan passes valid callback data, and the pointer that `messenger_info` gave it.
    let (text, messages) = unsafe { ((*data).message_as_c_str(), &*messages.cast::<Messages>()) };
    let text = text.unwrap_or_default().to_string_lossy().into_owned();
    messages
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .push(text);
    vk::FALSE
}

pub(super) fn has_extension(extensions: &[vk::ExtensionProperties], name: &CStr) -> bool {
    extensions
        .iter()
        .any(|extension| extension.extension_name_as_c_str() == Ok(name))
}
