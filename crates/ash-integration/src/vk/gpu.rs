//! What opening needs to know about a physical device.

use ash::vk;
use pipewarm_core::rules;
use pipewarm_store::internal::{self, Request};

use super::driver;
use super::stats::has_wrong_feedback;
use crate::{DeviceIdentity, DeviceOptions, Error, Features, Options, PayloadKind};

/// The part of opening that needs no `VkDevice`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct GpuInfo {
    pub(crate) identity: DeviceIdentity,
    pub(crate) file_limit: u64,
    api_version: u32,
    pub(crate) autosaves: bool,
    wrong_feedback: bool,
}

/// The identity that a GPU's caches are stored under, and its `apiVersion`.
///
/// # Safety
///
/// `gpu` is a physical device of `instance`.
pub unsafe fn identify(instance: &ash::Instance, gpu: vk::PhysicalDevice) -> (DeviceIdentity, u32) {
    // SAFETY: the caller promises that `gpu` belongs to `instance`.
    let gpu = unsafe { instance.get_physical_device_properties(gpu) };
    let identity = DeviceIdentity::new(
        gpu.vendor_id,
        gpu.device_id,
        gpu.driver_version,
        gpu.pipeline_cache_uuid,
    );
    (identity, gpu.api_version)
}

pub(crate) fn request(options: &Options, identity: DeviceIdentity) -> Result<Request, Error> {
    Request::new(
        options,
        PayloadKind::Vulkan,
        identity,
        driver::check_payload,
    )
}

impl GpuInfo {
    /// # Safety
    ///
    /// `gpu` is a physical device of `instance`.
    pub(crate) unsafe fn new(
        instance: &ash::Instance,
        gpu: vk::PhysicalDevice,
        options: &Options,
    ) -> Self {
        // SAFETY: the caller promises that `gpu` belongs to `instance`.
        let (identity, api_version) = unsafe { identify(instance, gpu) };
        let (file_limit, autosaves) = (internal::file_limit(options), internal::autosaves(options));
        Self {
            identity,
            file_limit,
            api_version,
            autosaves,
            // SAFETY: the caller promises that `gpu` belongs to `instance`.
            wrong_feedback: unsafe { has_wrong_feedback(instance, gpu) },
        }
    }

    /// Returns `options` with the features that may be relied on, or an error if its flags need others.
    pub(crate) fn resolve(&self, options: &DeviceOptions) -> Result<DeviceOptions, Error> {
        let mut features = options.features;
        if options.api_version.min(self.api_version) >= vk::API_VERSION_1_3 {
            features |= Features::CREATION_FEEDBACK;
        }
        if self.wrong_feedback {
            features -= Features::CREATION_FEEDBACK;
        }
        rules::check_flags(options.flags, features)?;
        Ok(DeviceOptions {
            features,
            ..*options
        })
    }
}
