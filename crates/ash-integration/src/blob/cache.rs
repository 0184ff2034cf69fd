//! The cache that an engine opens at startup and closes at shutdown.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use ash::vk;
use pipewarm_store::internal::{Preloaded, Session};

use super::backend::VulkanBackend;
use super::main_cache::MainCache;
use crate::vk::gpu::{self, GpuInfo};
use crate::{DeviceOptions, Error, Flusher, Options, Report, Saved};

/// A `VkPipelineCache` that lasts between runs. Dropping it saves, and logs a failure.
///
/// It is `Send + Sync`: any thread may compile with it, also while it is being saved. See the
/// [crate's page](crate) for an example.
pub struct PipelineCache {
    pub(crate) session: Session,
    pub(crate) main: Arc<MainCache>,
    pub(crate) gpu_info: GpuInfo,
}

impl PipelineCache {
    /// Loads this GPU's cache, or starts an empty one. Whatever is wrong with the disk, the file or
    /// the driver, the result is usable, and its [`report`](Self::report) names the cause.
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

    /// As [`PipelineCache::open`], with creation flags, features and allocation callbacks.
    ///
    /// # Errors
    ///
    /// Also [`Error::Rule`], for flags that Vulkan forbids on this device.
    ///
    /// # Safety
    ///
    /// As for [`PipelineCache::open`]. The features that `device_options` names are enabled, and
    /// its allocation callbacks are valid for as long as the cache.
    pub unsafe fn open_with(
        instance: &ash::Instance,
        gpu: vk::PhysicalDevice,
        device: &ash::Device,
        options: &Options,
        device_options: &DeviceOptions,
    ) -> Result<Self, Error> {
        // SAFETY: the caller promises that `gpu` belongs to `instance`.
        let gpu_info = unsafe { GpuInfo::new(instance, gpu, options) };
        // SAFETY: the caller promises that the device and the callbacks outlive the cache.
        let main = unsafe { MainCache::new(&gpu_info, device, device_options) }?;
        Ok(Self::from_preloaded(
            gpu_info,
            main,
            gpu::request(options, gpu_info.identity)?.preload(),
        ))
    }

    /// Creates the cache from the stored data, or else empty. If both fail, the handle is null.
    pub(crate) fn from_preloaded(gpu_info: GpuInfo, main: MainCache, preloaded: Preloaded) -> Self {
        // SAFETY: `MainCache::new` checked the flags, and the data is empty or a payload that the store has
        // verified as this driver's own.
        let seed =
            |data: Option<&[u8]>| unsafe { main.driver.seed(main.flags, data.unwrap_or_default()) };
        let (loaded, seeded) = preloaded.create(seed);
        match seeded {
            Some((cache, size)) => main.replace(Some(cache), size),
            None => main.driver.disabled.store(true, Ordering::Relaxed),
        }
        let main = Arc::new(main);
        let session = loaded.start(VulkanBackend::new(Arc::clone(&main)));
        if session.report().is_warm() {
            *main.reject_file.lock() = Some(Box::new(session.rejecter()));
        }
        Self {
            session,
            main,
            gpu_info,
        }
    }

    /// The handle to create pipelines with. It is null, which those calls accept, under
    /// `PIPEWARM_DISABLE`, and if the driver refuses or keeps dying on even an empty cache.
    ///
    /// No call may be using it while a method that takes `&mut self` or `self` runs.
    pub fn handle(&self) -> vk::PipelineCache {
        self.main.handle()
    }

    /// What opening found.
    pub fn report(&self) -> &Report {
        self.session.report()
    }

    /// Says that the first frames have run, which ends the span that
    /// [`Options::guard_until_confirmed`] extended. It is cheap to call every frame.
    pub fn confirm(&self) {
        self.session.confirm();
    }

    /// Writes the cache, merged with what other processes have saved, unless nothing is new. Other
    /// threads may go on compiling; a [`Worker`](crate::Worker) that is busy is taken next time.
    ///
    /// # Errors
    ///
    /// If the lock, the disk, the budget or the driver fails it; the last good file is then kept.
    /// [`Error::NeedsExclusiveAccess`] for an externally synchronized cache.
    pub fn save(&self) -> Result<Saved, Error> {
        self.session.save(false)
    }

    /// As [`PipelineCache::save`], for an externally synchronized cache.
    ///
    /// # Errors
    ///
    /// If the lock, the disk, the budget or the driver fails it.
    pub fn save_exclusive(&mut self) -> Result<Saved, Error> {
        self.session.save(true)
    }

    /// A handle that saves this cache from a pause callback.
    pub fn flusher(&self) -> Flusher {
        self.session.flusher()
    }

    /// Saves, with every worker's pipelines, and destroys the cache.
    ///
    /// # Errors
    ///
    /// If the save fails. The cache is destroyed all the same.
    pub fn close(mut self) -> Result<Saved, Error> {
        self.close_in_place()
    }

    /// As [`PipelineCache::close`], for a struct whose `Drop` destroys the device: its fields are
    /// dropped afterwards, which is too late. What is left never calls the driver, and has a null
    /// handle.
    ///
    /// ```no_run
    /// # use pipewarm_ash::PipelineCache;
    /// struct Renderer {
    ///     device: ash::Device,
    ///     cache: PipelineCache,
    /// }
    ///
    /// impl Drop for Renderer {
    ///     fn drop(&mut self) {
    ///         if let Err(error) = self.cache.close_in_place() {
    ///             log::warn!("{error}");
    ///         }
    ///         unsafe { self.device.destroy_device(None) };
    ///     }
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`PipelineCache::close`], and [`Error::Closed`] the second time.
    pub fn close_in_place(&mut self) -> Result<Saved, Error> {
        self.main.closing.store(true, Ordering::Release);
        let saved = self.session.close();
        self.main.destroy();
        saved
    }

    /// Destroys the cache without reading it, for a device that has been lost.
    pub fn discard(mut self) {
        self.session.discard();
    }
}

impl Drop for PipelineCache {
    fn drop(&mut self) {
        self.main.closing.store(true, Ordering::Release);
        self.session.close_or_log();
        self.main.destroy();
    }
}

impl fmt::Debug for PipelineCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PipelineCache")
            .field("handle", &self.handle())
            .field("report", self.report())
            .finish_non_exhaustive()
    }
}
