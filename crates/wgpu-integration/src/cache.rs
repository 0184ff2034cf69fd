//! The cache that an engine opens at startup and closes at shutdown.

use std::fmt;

use pipewarm_core::internal::wgpu::unwrap;
use pipewarm_store::internal::{Miss, Request, Session};

use crate::backend::{NullBackend, WgpuBackend};
use crate::vulkan::Vulkan;
use crate::{DeviceIdentity, Error, Flusher, Options, PayloadKind, Report, Saved};

/// A [`wgpu::PipelineCache`] that lasts between runs. Dropping it saves, and logs a failure.
///
/// It is `Send + Sync`: any thread may compile with it, also while it is being saved. See the
/// [crate's page](crate) for an example.
pub struct PipelineCache {
    session: Session,
    handle: Option<wgpu::PipelineCache>,
}

impl PipelineCache {
    /// Loads this GPU's cache, or starts an empty one. Whatever is wrong with the disk, the file or
    /// the driver, the result is usable, and its [`report`](Self::report) names the cause.
    ///
    /// Without Vulkan, or without [`wgpu::Features::PIPELINE_CACHE`] on the device, the cache does
    /// nothing, and the reason is [`Reason::Unsupported`](crate::Reason::Unsupported).
    ///
    /// Unlike [`wgpu::Device::create_pipeline_cache`] this is safe, since the driver is given only
    /// data whose checksum and identity show that it wrote them. The cache folder is trusted as the
    /// program's own files are: a checksum does not stop someone who can write there on purpose.
    ///
    /// # Errors
    ///
    /// Only for the caller's own mistake: [`Error::InvalidName`] or [`Error::InvalidOptions`].
    pub fn open(
        adapter: &wgpu::Adapter,
        device: &wgpu::Device,
        options: &Options,
    ) -> Result<Self, Error> {
        let request = |identity| Request::new(options, PayloadKind::Wgpu, identity, check_payload);
        let vulkan = match Vulkan::find(adapter, device) {
            Ok(vulkan) => vulkan,
            Err(detail) => {
                let request = request(DeviceIdentity::default())?.unsupported(detail);
                let (loaded, _) = request.preload().seed(|_| Ok(()));
                return Ok(Self {
                    session: loaded.start(NullBackend),
                    handle: None,
                });
            }
        };
        // SAFETY: the store gives only a payload that it has verified as this driver's own.
        let create = |payload: Option<&[u8]>| unsafe { WgpuBackend::new(&vulkan, payload) };
        Ok(match request(vulkan.identity)?.preload().create(create) {
            (loaded, Some(backend)) => Self {
                handle: Some(backend.cache.clone()),
                session: loaded.start(backend),
            },
            (loaded, None) => Self {
                session: loaded.start(NullBackend),
                handle: None,
            },
        })
    }

    /// The value for a pipeline descriptor's `cache` field. `None` where there is no cache.
    pub fn handle(&self) -> Option<&wgpu::PipelineCache> {
        self.handle.as_ref()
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
    /// threads may go on compiling.
    ///
    /// wgpu cannot be asked for a cache's size, so this copies the data out of the driver even when
    /// it then writes nothing. So does autosave, once in each period.
    ///
    /// # Errors
    ///
    /// If the lock, the disk, the budget or the driver fails it, or the device has been lost or
    /// destroyed. The last good file is then kept.
    pub fn save(&self) -> Result<Saved, Error> {
        self.session.save(false)
    }

    /// A handle that saves this cache from a pause callback.
    pub fn flusher(&self) -> Flusher {
        self.session.flusher()
    }

    /// Saves for the last time. Call it before [`wgpu::Device::destroy`], if the engine calls that.
    ///
    /// # Errors
    ///
    /// As for [`PipelineCache::save`].
    pub fn close(mut self) -> Result<Saved, Error> {
        self.session.close()
    }

    /// Lets go of the cache without reading it, for a device that has been lost.
    pub fn discard(mut self) {
        self.session.discard();
    }
}

impl fmt::Debug for PipelineCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PipelineCache")
            .field("report", self.report())
            .finish_non_exhaustive()
    }
}

/// Makes every check of a stored payload that wgpu would, since wgpu reports some failures to the
/// device's error handler.
fn check_payload(payload: &[u8], identity: &DeviceIdentity) -> Result<(), Miss> {
    unwrap(payload, identity)?;
    Ok(())
}
