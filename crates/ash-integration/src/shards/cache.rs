//! The sharded cache that an engine opens at startup and closes at shutdown.

use std::fmt;
use std::sync::Arc;

use ash::vk;
use pipewarm_core::container::PayloadKind;
use pipewarm_core::rules::CacheFlags;
use pipewarm_store::internal::shards::{ReadBack, ShardRef, Shards};
use pipewarm_store::internal::sync::{Mutex, Rank};
use pipewarm_store::{Error, Flusher, Options, Report, Saved};

use super::source::{ShardFactory, ShardSource, handle};
use crate::linker::Linker;
use crate::vk::create;
use crate::vk::device_options::DeviceOptions;
use crate::vk::driver::Driver;
use crate::vk::gpu::GpuInfo;
use crate::vk::stats::Stats;

/// A small `VkPipelineCache` for each of the engine's keys, loaded when it is first used. A start
/// then costs what it uses, and a save what is new, however much has been compiled before.
///
/// A key is any bytes that are the same in every run. Give one key to the pipelines that share
/// their shaders: a material's name, say. The driver still looks each pipeline up by its contents,
/// so a wrong or stale key costs a compile, and never gives a wrong pipeline.
///
/// It is `Send + Sync`: any thread may compile with any key, also during a save. Dropping it saves,
/// and logs a failure.
///
/// ```no_run
/// use pipewarm_ash::{Options, ShardedCache};
/// # use ash::vk;
/// # fn run(instance: ash::Instance, gpu: vk::PhysicalDevice, device: ash::Device,
/// #     infos: &[vk::GraphicsPipelineCreateInfo<'_>]) -> Result<(), pipewarm_ash::Error> {
///
/// let options = Options::for_app("Studio", "Game");
/// // SAFETY: `cache` is closed before `device` is destroyed.
/// let cache = unsafe { ShardedCache::open(&instance, gpu, &device, &options) }?;
/// let pipelines = unsafe { cache.create_graphics_pipelines("wet stone", infos, None) };
/// cache.close()?;
/// # Ok(()) }
/// ```
pub struct ShardedCache {
    pub(crate) shards: Shards<ShardFactory>,
    pub(crate) source: Arc<ShardSource>,
}

impl ShardedCache {
    /// Finds this GPU's packs, and reads no shard yet. Whatever is wrong with the disk, the files or
    /// the driver, the result is usable.
    ///
    /// # Errors
    ///
    /// Only for the caller's own mistake: [`Error::InvalidName`] or [`Error::InvalidOptions`].
    ///
    /// # Safety
    ///
    /// `device` was created from `gpu`, a physical device of `instance`. The cache is closed,
    /// discarded or dropped before `device` is destroyed.
    pub unsafe fn open(
        instance: &ash::Instance,
        gpu: vk::PhysicalDevice,
        device: &ash::Device,
        options: &Options,
    ) -> Result<Self, Error> {
        // SAFETY: the caller promises a device that outlives the cache, and defaults claim no feature.
        unsafe { Self::open_with(instance, gpu, device, options, &DeviceOptions::default()) }
    }

    /// As [`ShardedCache::open`], with creation flags, features and allocation callbacks. Threads
    /// share shards, so [`CacheFlags::EXTERNALLY_SYNCHRONIZED`] is ignored.
    ///
    /// # Errors
    ///
    /// Also [`Error::Rule`], for flags that Vulkan forbids on this device.
    ///
    /// # Safety
    ///
    /// As for [`ShardedCache::open`]. The features that `device_options` names are enabled, and its
    /// allocation callbacks are valid for as long as the cache.
    pub unsafe fn open_with(
        instance: &ash::Instance,
        gpu: vk::PhysicalDevice,
        device: &ash::Device,
        options: &Options,
        device_options: &DeviceOptions,
    ) -> Result<Self, Error> {
        let flags = device_options.flags - CacheFlags::EXTERNALLY_SYNCHRONIZED;
        // SAFETY: the caller promises that `gpu` belongs to `instance`.
        let gpu_info = unsafe { GpuInfo::new(instance, gpu, options) };
        let device_options = &gpu_info.resolve(&device_options.clone().flags(flags))?;
        // SAFETY: the caller promises that the device and the callbacks outlive the cache.
        let driver = unsafe { Driver::new(device, device_options) };
        let factory = ShardFactory {
            driver: Arc::clone(&driver),
            identity: gpu_info.identity,
            flags,
        };
        let reading = match device_options.only_inside_calls {
            true => ReadBack::OnRelease,
            false => ReadBack::OnDemand,
        };
        let shards = Shards::open(
            options,
            PayloadKind::Shards,
            gpu_info.identity,
            Ok(factory),
            reading,
        )?;
        let source = Arc::new(ShardSource {
            pool: Arc::clone(shards.pool()),
            driver,
            serialize: device_options
                .serialize
                .then(|| Mutex::new(Rank::SerializedCreation, ())),
        });
        Ok(Self { shards, source })
    }

    /// `vkCreateGraphicsPipelines` with the shard of `key`. It is otherwise as
    /// [`PipelineCache::create_graphics_pipelines`](crate::PipelineCache::create_graphics_pipelines).
    ///
    /// # Errors
    ///
    /// What the driver returned, with the pipelines that it did create.
    ///
    /// # Safety
    ///
    /// As for `vkCreateGraphicsPipelines`.
    pub unsafe fn create_graphics_pipelines(
        &self,
        key: impl AsRef<[u8]>,
        infos: &[vk::GraphicsPipelineCreateInfo<'_>],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
    ) -> Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)> {
        // SAFETY: the caller promises that `infos` and `allocator` are valid.
        unsafe { create::counted(&*self.source, key.as_ref(), infos, allocator) }
    }

    /// `vkCreateComputePipelines`, as [`ShardedCache::create_graphics_pipelines`].
    ///
    /// # Errors
    ///
    /// What the driver returned, with the pipelines that it did create.
    ///
    /// # Safety
    ///
    /// As for `vkCreateComputePipelines`.
    pub unsafe fn create_compute_pipelines(
        &self,
        key: impl AsRef<[u8]>,
        infos: &[vk::ComputePipelineCreateInfo<'_>],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
    ) -> Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)> {
        // SAFETY: the caller promises that `infos` and `allocator` are valid.
        unsafe { create::counted(&*self.source, key.as_ref(), infos, allocator) }
    }

    /// The shard of `key`, for a call that has no helper, such as ray tracing's. Keep it only for
    /// that call: the crash guard suspects a shard for as long as it is held.
    pub fn shard(&self, key: impl AsRef<[u8]>) -> Shard<'_> {
        Shard(self.source.pool.acquire(key.as_ref()))
    }

    /// Whether anything has been compiled under `key`, in this run or an earlier one. It calls no
    /// driver, and does not say whether a given pipeline is among them.
    pub fn contains(&self, key: impl AsRef<[u8]>) -> bool {
        self.source.pool.contains(key.as_ref())
    }

    /// A linker that compiles through these shards, under keys that it derives from its own.
    ///
    /// # Safety
    ///
    /// As for [`PipelineCache::linker`](crate::PipelineCache::linker).
    pub unsafe fn linker(&self, instance: &ash::Instance, gpu: vk::PhysicalDevice) -> Linker {
        // SAFETY: the caller promises the cache's own GPU, and a device that outlives the linker.
        unsafe { Linker::new(self.source.clone(), instance, gpu) }
    }

    /// What opening found. It is warm if there is a pack for this device; its bytes are those of all
    /// the packs, and its path is the largest, or else the one that the first save will write.
    pub fn report(&self) -> &Report {
        self.shards.report()
    }

    /// What the helpers have created so far. Hits and misses need
    /// [`Features::CREATION_FEEDBACK`](crate::Features::CREATION_FEEDBACK).
    pub fn stats(&self) -> Stats {
        let driver = &self.source.driver;
        driver.counters.stats(driver.features)
    }

    /// Says that the first frames have run, which ends the span that
    /// [`Options::guard_until_confirmed`] extended. It is cheap to call every frame.
    pub fn confirm(&self) {
        self.shards.guard().confirm();
    }

    /// Writes the shards that have grown, as one small pack. It waits for no other process, and
    /// other threads may go on compiling.
    ///
    /// # Errors
    ///
    /// If the disk or the driver fails it. All that earlier saves kept is still there, and the next
    /// save tries again. It never fails with [`Error::OverBudget`].
    pub fn save(&self) -> Result<Saved, Error> {
        self.shards.save()
    }

    /// A handle that saves this cache from a pause callback.
    pub fn flusher(&self) -> Flusher {
        self.shards.flusher()
    }

    /// Saves, merges packs if there are too many, and destroys the shards.
    ///
    /// # Errors
    ///
    /// If the save fails. The shards are destroyed all the same.
    pub fn close(mut self) -> Result<Saved, Error> {
        self.shards.close()
    }

    /// As [`ShardedCache::close`], for a struct whose `Drop` destroys the device. What is left never
    /// calls the driver, and lends null handles.
    ///
    /// # Errors
    ///
    /// As for [`ShardedCache::close`], and [`Error::Closed`] the second time.
    pub fn close_in_place(&mut self) -> Result<Saved, Error> {
        self.shards.close()
    }

    /// Destroys the shards without reading them, for a device that has been lost.
    pub fn discard(mut self) {
        self.shards.discard();
    }
}

impl fmt::Debug for ShardedCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ShardedCache")
            .field("report", self.report())
            .finish_non_exhaustive()
    }
}

/// One key's `VkPipelineCache`, from [`ShardedCache::shard`].
#[must_use = "its handle is valid only until it is dropped"]
pub struct Shard<'a>(ShardRef<'a, ShardFactory>);

impl Shard<'_> {
    /// The handle to create pipelines with, until this is dropped. It is null, which those calls
    /// accept, if the driver would make no cache. Other threads may be using it too.
    pub fn handle(&self) -> vk::PipelineCache {
        handle(&self.0)
    }
}

impl fmt::Debug for Shard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Shard").field(&self.handle()).finish()
    }
}
