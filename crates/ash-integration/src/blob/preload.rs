//! Opening in the background.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::{fmt, panic};

use ash::vk;
use pipewarm_store::internal::sync::{Mutex, Rank};
use pipewarm_store::internal::{Preloaded, thread};

use super::main_cache::MainCache;
use crate::vk::gpu::{self, GpuInfo};
use crate::{DeviceOptions, Error, Options, PipelineCache};

/// A cache file being mapped and verified on another thread, before the device exists.
///
/// ```no_run
/// # use ash::vk;
/// # use pipewarm_ash::{DeviceOptions, Options, Preload};
/// # fn create_device() -> ash::Device { unimplemented!() }
/// # fn load_assets() {}
/// # fn run(instance: ash::Instance, gpu: vk::PhysicalDevice) -> Result<(), pipewarm_ash::Error> {
/// let preload = unsafe { Preload::start(&instance, gpu, &Options::for_app("Studio", "Game")) }?;
/// let device = create_device();
/// let opening = unsafe { preload.open(&device, &DeviceOptions::default()) }?;
/// load_assets();
/// let cache = opening.wait();
/// # Ok(()) }
/// ```
#[must_use]
pub struct Preload {
    gpu_info: GpuInfo,
    task: Task<Preloaded>,
}

impl Preload {
    /// Starts on the file, and returns at once.
    ///
    /// # Errors
    ///
    /// As for [`PipelineCache::open`].
    ///
    /// # Safety
    ///
    /// `gpu` is a physical device of `instance`.
    pub unsafe fn start(
        instance: &ash::Instance,
        gpu: vk::PhysicalDevice,
        options: &Options,
    ) -> Result<Self, Error> {
        // SAFETY: the caller promises that `gpu` belongs to `instance`.
        let gpu_info = unsafe { GpuInfo::new(instance, gpu, options) };
        let request = gpu::request(options, gpu_info.identity)?;
        Ok(Self {
            gpu_info,
            task: Task::spawn(|| request.preload()),
        })
    }

    /// Has the driver read the file once it is verified, and returns at once.
    ///
    /// # Errors
    ///
    /// As for [`PipelineCache::open_with`].
    ///
    /// # Safety
    ///
    /// As for [`PipelineCache::open_with`], with the physical device given to [`Preload::start`].
    /// The [`Opening`], too, is dropped before `device` is destroyed.
    pub unsafe fn open(
        self,
        device: &ash::Device,
        options: &DeviceOptions,
    ) -> Result<Opening, Error> {
        let Self { gpu_info, task } = self;
        // SAFETY: the caller promises that the device and the callbacks outlive the cache.
        let main = unsafe { MainCache::new(&gpu_info, device, options) }?;
        Ok(Opening(Task::spawn(move || {
            PipelineCache::from_preloaded(gpu_info, main, task.join())
        })))
    }
}

/// A cache that the driver is reading on another thread. Dropping it waits, and closes the cache.
#[must_use]
pub struct Opening(Task<PipelineCache>);

impl Opening {
    /// Whether [`Opening::wait`] would return at once.
    pub fn is_ready(&self) -> bool {
        self.0.is_finished()
    }

    /// Blocks until the cache is open.
    pub fn wait(self) -> PipelineCache {
        self.0.join()
    }
}

impl fmt::Debug for Preload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Preload")
            .field("identity", &self.gpu_info.identity)
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for Opening {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Opening")
            .field("ready", &self.is_ready())
            .finish()
    }
}

/// Work on a thread of its own, or on this one if no thread can start. Dropping it waits.
enum Task<T> {
    Running(JoinOnDrop<T>),
    Done(T),
}

struct JoinOnDrop<T>(Option<JoinHandle<Option<T>>>);

impl<T> Drop for JoinOnDrop<T> {
    fn drop(&mut self) {
        if let Some(thread) = self.0.take() {
            _ = thread.join();
        }
    }
}

impl<T: Send + 'static> Task<T> {
    fn spawn(work: impl FnOnce() -> T + Send + 'static) -> Self {
        // The work is shared, because a failed spawn drops its closure.
        let work = Arc::new(Mutex::new(Rank::PreloadTask, Some(work)));
        let run = move || {
            let work = work.lock().take()?;
            Some(work())
        };
        match thread::spawn("pipewarm-open", run.clone()) {
            Ok(thread) => Self::Running(JoinOnDrop(Some(thread))),
            Err(_) => Self::Done(Self::expect_result(run())),
        }
    }

    fn is_finished(&self) -> bool {
        match self {
            Self::Running(thread) => thread.0.as_ref().is_none_or(JoinHandle::is_finished),
            Self::Done(_) => true,
        }
    }

    fn join(self) -> T {
        match self {
            Self::Running(mut thread) => Self::expect_result(thread.0.take().and_then(|thread| {
                thread
                    .join()
                    .unwrap_or_else(|panic| panic::resume_unwind(panic))
            })),
            Self::Done(result) => result,
        }
    }

    fn expect_result(result: Option<T>) -> T {
        result.unwrap_or_else(|| unreachable!("a task is run once, and joined once"))
    }
}
