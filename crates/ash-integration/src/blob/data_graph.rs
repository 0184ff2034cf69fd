//! Caches of machine-learning models (`VK_QCOM_data_graph_model`).

use std::fmt;

use ash::vk;

use crate::vk::driver::{self, Driver, OwnedCache};
use crate::vk::gpu;
use crate::{
    AcceptedModels, DataGraphHeader, DeviceOptions, Error, Features, Reason, RuleError, Store,
};

/// A `VkPipelineCache` that holds a model from an offline compiler, for
/// `vkCreateDataGraphPipelinesARM`. Vulkan forbids merging one or reading it back, so it has no
/// save and no merge. Dropping it destroys the cache.
///
/// This has run against a stand-in driver only, and not on Qualcomm hardware.
///
/// ```no_run
/// # use pipewarm_ash::*;
/// # fn run(device: ash::Device, compiler_output: &[u8]) -> Result<(), Error> {
/// let toolchain_version = ToolchainVersion::from_numbers([2, 38, 0]);
/// let cache_type = CacheType::GenericBinary;
/// let header = DataGraphHeader { cache_type, cache_version: 1, toolchain_version };
/// let model = wrap_model(&header, compiler_output);
///
/// let options = DeviceOptions::default().enabled(Features::DATA_GRAPH_MODEL);
/// let accepted = AcceptedModels::new(cache_type, 1..=1, toolchain_version);
/// let cache = unsafe { DataGraphCache::new(&device, &options, &model, &accepted) }?;
/// # Ok(()) }
/// ```
pub struct DataGraphCache {
    cache: OwnedCache,
    header: DataGraphHeader,
}

impl DataGraphCache {
    /// Creates the cache from a model in memory, which starts with its header.
    ///
    /// # Errors
    ///
    /// [`Error::Rule`] without [`Features::DATA_GRAPH_MODEL`] or for invalid flags,
    /// [`Error::BadFile`] for an invalid header, [`Error::Model`] if it is not accepted, or
    /// [`Error::Driver`]. There is no falling back to an empty cache.
    ///
    /// # Safety
    ///
    /// What follows the header is a compiler's undamaged output. The features that `options` names
    /// are enabled. The cache is dropped before `device` and the allocation callbacks are gone.
    pub unsafe fn new(
        device: &ash::Device,
        options: &DeviceOptions,
        model: &[u8],
        accepted: &AcceptedModels,
    ) -> Result<Self, Error> {
        if !options.features.contains(Features::DATA_GRAPH_MODEL) {
            return Err(RuleError::NeedsDataGraphModel.into());
        }
        pipewarm_core::rules::check_flags(options.flags, options.features)?;
        let header = DataGraphHeader::decode(model)
            .map_err(|error| Error::bad_file(None, Reason::UnknownFormat, error))?;
        accepted.check(&header)?;
        // SAFETY: the caller promises an undamaged model, and its header and the flags were checked.
        let cache = unsafe { Driver::new(device, options).create(options.flags, model) }
            .map_err(|result| driver::call_error("vkCreatePipelineCache", result))?;
        Ok(Self { cache, header })
    }

    /// Creates the cache from the model that [`Store::save_model`] stored under `name`, verified
    /// and with no copy.
    ///
    /// # Errors
    ///
    /// As for [`DataGraphCache::new`] and [`Store::load_model`]. Also [`Error::BadFile`] once this
    /// driver has died on this model twice in a row; the model stays stored.
    ///
    /// # Safety
    ///
    /// As for [`DataGraphCache::new`], of the model when it was stored. `device` was created from
    /// `gpu`, a physical device of `instance`.
    pub unsafe fn load(
        instance: &ash::Instance,
        gpu: vk::PhysicalDevice,
        device: &ash::Device,
        options: &DeviceOptions,
        store: &Store,
        name: &str,
        accepted: &AcceptedModels,
    ) -> Result<Self, Error> {
        // SAFETY: the caller promises matching handles, and a model that was undamaged when stored.
        unsafe {
            let (identity, _) = gpu::identify(instance, gpu);
            pipewarm_store::internal::seed_model(store, name, identity, |model| {
                Self::new(device, options, model, accepted)
            })
        }
    }

    /// The handle to create data-graph pipelines with.
    pub fn handle(&self) -> vk::PipelineCache {
        self.cache.handle
    }

    /// The model's header.
    pub fn header(&self) -> &DataGraphHeader {
        &self.header
    }
}

impl fmt::Debug for DataGraphCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DataGraphCache")
            .field("handle", &self.handle())
            .field("header", &self.header)
            .finish()
    }
}
