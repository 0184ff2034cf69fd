//! A small cache for each of the engine's keys.

use std::fmt;

use pipewarm_core::container::PayloadKind;
use pipewarm_core::header::HeaderOne;
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::internal::wgpu::unwrap;
use pipewarm_store::internal::Miss;
use pipewarm_store::internal::shards::{ReadBack, ShardDriver, ShardRef, Shards};
use pipewarm_store::{Error, Flusher, Options, Reason, Report, Saved};

use crate::vulkan::{Vulkan, data_of};

/// A small [`wgpu::PipelineCache`] for each of the engine's keys, loaded when it is first used. A
/// start then costs what it uses, and a save what is new, however much has been compiled before.
///
/// A key is any bytes that are the same in every run. Give one key to the pipelines that share
/// their shaders. A wrong or stale key costs a compile, and never gives a wrong pipeline.
///
/// It is `Send + Sync`, and is otherwise as [`PipelineCache`](crate::PipelineCache).
///
/// ```no_run
/// use pipewarm_wgpu::{Options, ShardedCache};
/// # fn run(adapter: wgpu::Adapter, device: wgpu::Device, descriptor: wgpu::RenderPipelineDescriptor<'_>)
/// #     -> Result<(), pipewarm_wgpu::Error> {
///
/// let cache = ShardedCache::open(&adapter, &device, &Options::for_app("Studio", "Game"))?;
/// let pipeline = cache.create_render_pipeline("wet stone", &descriptor);
/// cache.close()?;
/// # Ok(()) }
/// ```
pub struct ShardedCache {
    shards: Shards<Vulkan>,
    device: wgpu::Device,
}

impl ShardedCache {
    /// Finds this GPU's packs, and reads no shard yet. It is otherwise as
    /// [`PipelineCache::open`](crate::PipelineCache::open).
    ///
    /// # Errors
    ///
    /// Only for the caller's own mistake: [`Error::InvalidName`] or [`Error::InvalidOptions`].
    pub fn open(
        adapter: &wgpu::Adapter,
        device: &wgpu::Device,
        options: &Options,
    ) -> Result<Self, Error> {
        let vulkan = Vulkan::find(adapter, device);
        let identity = vulkan
            .as_ref()
            .map_or(DeviceIdentity::default(), |vulkan| vulkan.identity);
        Ok(Self {
            shards: Shards::open(
                options,
                PayloadKind::WgpuShards,
                identity,
                vulkan,
                ReadBack::OnDemand,
            )?,
            device: device.clone(),
        })
    }

    /// [`wgpu::Device::create_render_pipeline`], with the shard of `key` as the descriptor's cache.
    pub fn create_render_pipeline(
        &self,
        key: impl AsRef<[u8]>,
        descriptor: &wgpu::RenderPipelineDescriptor<'_>,
    ) -> wgpu::RenderPipeline {
        let shard = self.shard(key);
        self.device
            .create_render_pipeline(&wgpu::RenderPipelineDescriptor {
                cache: shard.handle(),
                ..descriptor.clone()
            })
    }

    /// [`wgpu::Device::create_compute_pipeline`], with the shard of `key` as the descriptor's cache.
    pub fn create_compute_pipeline(
        &self,
        key: impl AsRef<[u8]>,
        descriptor: &wgpu::ComputePipelineDescriptor<'_>,
    ) -> wgpu::ComputePipeline {
        let shard = self.shard(key);
        self.device
            .create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                cache: shard.handle(),
                ..descriptor.clone()
            })
    }

    /// The shard of `key`, for a call that has no helper, such as a mesh pipeline's. Keep it only
    /// for that call: the crash guard suspects a shard for as long as it is held.
    pub fn shard(&self, key: impl AsRef<[u8]>) -> Shard<'_> {
        Shard(self.shards.pool().acquire(key.as_ref()))
    }

    /// Whether anything has been compiled under `key`, in this run or an earlier one.
    pub fn contains(&self, key: impl AsRef<[u8]>) -> bool {
        self.shards.pool().contains(key.as_ref())
    }

    /// What opening found. It is warm if there is a pack for this device.
    pub fn report(&self) -> &Report {
        self.shards.report()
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
    /// If the disk or the driver fails it, or the device has been lost or destroyed. All that
    /// earlier saves kept is still there.
    pub fn save(&self) -> Result<Saved, Error> {
        self.shards.save()
    }

    /// A handle that saves this cache from a pause callback.
    pub fn flusher(&self) -> Flusher {
        self.shards.flusher()
    }

    /// Saves for the last time, and merges packs if there are too many. Call it before
    /// [`wgpu::Device::destroy`], if the engine calls that.
    ///
    /// # Errors
    ///
    /// As for [`ShardedCache::save`].
    pub fn close(mut self) -> Result<Saved, Error> {
        self.shards.close()
    }

    /// Lets go of the shards without reading them, for a device that has been lost.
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

/// One key's cache, from [`ShardedCache::shard`].
#[must_use = "only what is compiled before it is dropped is sure to be saved"]
pub struct Shard<'a>(ShardRef<'a, Vulkan>);

impl Shard<'_> {
    /// The value for a pipeline descriptor's `cache` field. `None` where there is no cache.
    pub fn handle(&self) -> Option<&wgpu::PipelineCache> {
        self.0.cache()
    }
}

impl fmt::Debug for Shard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shard").finish_non_exhaustive()
    }
}

impl ShardDriver for Vulkan {
    type Cache = wgpu::PipelineCache;

    unsafe fn create(&self, payloads: &[&[u8]]) -> Result<(Self::Cache, Option<usize>), Miss> {
        let merged;
        let payload = match payloads {
            [] | [_] => payloads.first().copied(),
            _ => {
                // SAFETY: the caller promises that the payloads are this driver's own.
                let data = self.payload(unsafe { self.seed(payloads) }?.0);
                merged = data.map_err(|error| Miss::new(Reason::DriverRefused, error))?;
                Some(&merged[..])
            }
        };
        // SAFETY: the payload is this driver's own: the caller promises so, or it was just read.
        let (cache, _) = unsafe { self.create_cache(payload) }?;
        let size = self.size(&cache).ok();
        Ok((cache, size))
    }

    /// wgpu cannot be asked for a size, so this copies the data out.
    fn size(&self, cache: &Self::Cache) -> Result<usize, Error> {
        data_of(cache).map(|data| data.len())
    }

    fn read(&self, cache: &Self::Cache) -> Result<Option<Vec<u8>>, Error> {
        let data = data_of(cache)?;
        let blob = unwrap(&data, &self.identity)
            .map_err(|error| Error::driver(format!("a shard's data is invalid: {error}")))?;
        Ok((blob.len() > HeaderOne::SIZE).then_some(data))
    }
}
