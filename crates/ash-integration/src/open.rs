//! What opening learns of a device, before any cache exists.

use ash::vk;
use pipewarm_core::rules;
use pipewarm_store::session::{self, Request};

use crate::driver::{self, Driver};
use crate::live::Live;
use crate::stats::has_wrong_feedback;
use crate::{CacheFlags, DeviceIdentity, DeviceOptions, Error, Features, Options, PayloadKind};

/// What is known once the physical device has been chosen.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Setup {
    pub(crate) identity: DeviceIdentity,
    pub(crate) file_limit: u64,
    api_version: u32,
    autosaves: bool,
    wrong_feedback: bool,
}

/// # Safety
///
/// `gpu` is a physical device of `instance`.
pub(crate) unsafe fn identify(
    instance: &ash::Instance,
    gpu: vk::PhysicalDevice,
) -> (DeviceIdentity, u32) {
    // SAFETY: the caller's promise.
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

impl Setup {
    /// # Safety
    ///
    /// `gpu` is a physical device of `instance`.
    pub(crate) unsafe fn new(
        instance: &ash::Instance,
        gpu: vk::PhysicalDevice,
        options: &Options,
    ) -> Self {
        // SAFETY: the caller's promise.
        let (identity, api_version) = unsafe { identify(instance, gpu) };
        let (file_limit, autosaves) = (session::file_limit(options), session::autosaves(options));
        Self {
            identity,
            file_limit,
            api_version,
            autosaves,
            // SAFETY: the same.
            wrong_feedback: unsafe { has_wrong_feedback(instance, gpu) },
        }
    }

    /// The features that may be relied on, if they allow the flags.
    pub(crate) fn features(&self, options: &DeviceOptions) -> Result<Features, Error> {
        let mut features = options.features;
        if options.api_version.min(self.api_version) >= vk::API_VERSION_1_3 {
            features |= Features::CREATION_FEEDBACK;
        }
        if self.wrong_feedback {
            features -= Features::CREATION_FEEDBACK;
        }
        rules::check_flags(options.flags, features)?;
        Ok(features)
    }

    /// Checks the options against the device, with no call to the driver.
    ///
    /// # Safety
    ///
    /// As for [`PipelineCache::open_with`](crate::PipelineCache::open_with).
    pub(crate) unsafe fn attach(
        &self,
        device: &ash::Device,
        options: &DeviceOptions,
    ) -> Result<Live, Error> {
        let features = self.features(options)?;
        if self.autosaves && options.flags.contains(CacheFlags::EXTERNALLY_SYNCHRONIZED) {
            return Err(Error::InvalidOptions(
                "autosave would read an externally synchronized cache while its thread uses it",
            ));
        }
        // SAFETY: the caller's promise.
        let driver = unsafe { Driver::new(device, options) };
        Ok(Live::new(
            driver,
            options.flags,
            features,
            options.serialize,
        ))
    }
}
