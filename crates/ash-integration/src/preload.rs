//! Opening in the background.

use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::{fmt, panic};

use ash::vk;
use pipewarm_store::session::{Preloaded, lock};

use crate::open::{self, Setup};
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
    setup: Setup,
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
        // SAFETY: the caller's promise.
        let setup = unsafe { Setup::new(instance, gpu, options) };
        let request = open::request(options, setup.identity)?;
        Ok(Self {
            setup,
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
        let Self { setup, task } = self;
        // SAFETY: the caller's promise.
        let live = unsafe { setup.attach(device, options) }?;
        Ok(Opening(Task::spawn(move || {
            PipelineCache::finish(setup, live, task.join())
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
            .field("identity", &self.setup.identity)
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
    Running(Joining<T>),
    Done(T),
}

struct Joining<T>(Option<JoinHandle<Option<T>>>);

impl<T> Drop for Joining<T> {
    fn drop(&mut self) {
        drop(self.0.take().map(JoinHandle::join));
    }
}

impl<T: Send + 'static> Task<T> {
    fn spawn(work: impl FnOnce() -> T + Send + 'static) -> Self {
        // Shared, because a failed spawn drops its closure.
        let work = Arc::new(Mutex::new(Some(work)));
        let run = move || lock(&work).take().map(|work| work());
        match thread::Builder::new()
            .name("pipewarm-open".into())
            .spawn(run.clone())
        {
            Ok(thread) => Self::Running(Joining(Some(thread))),
            Err(_) => Self::Done(Self::ran_once(run())),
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
            Self::Running(mut thread) => Self::ran_once(thread.0.take().and_then(|thread| {
                thread
                    .join()
                    .unwrap_or_else(|panic| panic::resume_unwind(panic))
            })),
            Self::Done(result) => result,
        }
    }

    fn ran_once(result: Option<T>) -> T {
        result.unwrap_or_else(|| unreachable!("a task is run once, and joined once"))
    }
}
