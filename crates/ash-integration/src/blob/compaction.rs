//! Rebuilding a cache from the pipelines still in use. Vulkan cannot remove one from a cache.

use std::fmt;

use ash::vk;

use crate::vk::driver::OwnedCache;
use crate::{CacheFlags, Error, PipelineCache, Progress, WarmUp};

/// An empty cache being filled to replace the live one. Dropping it changes nothing.
///
/// ```no_run
/// # use pipewarm_ash::{PipelineCache, WarmUp, WarmUpList};
/// # fn create_pipeline(_: &[u8], _: ash::vk::PipelineCache) -> Result<(), String> { Ok(()) }
/// # fn run(mut cache: PipelineCache, list: WarmUpList) -> Result<(), pipewarm_ash::Error> {
/// let compaction = unsafe { cache.begin_compaction() }?;
/// let fresh = compaction.handle();
/// let rebuild = WarmUp::start(list.keys_used_within(60), 2, move |key| create_pipeline(key, fresh));
/// // Later, once `rebuild.progress().finished`:
/// unsafe { cache.finish_compaction(compaction, rebuild) }?;
/// # Ok(()) }
/// ```
pub struct Compaction {
    cache: OwnedCache,
    empty_size: Option<usize>,
}

impl Compaction {
    /// The cache to rebuild into. Any thread may use it until the compaction is finished or dropped,
    /// one of which must happen before the device is destroyed.
    pub fn handle(&self) -> vk::PipelineCache {
        self.cache.handle
    }
}

impl fmt::Debug for Compaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Compaction").field(&self.handle()).finish()
    }
}

impl PipelineCache {
    /// Makes an empty cache to rebuild into. The game goes on using the live one meanwhile.
    ///
    /// # Errors
    ///
    /// [`Error::Driver`].
    ///
    /// # Safety
    ///
    /// The result is finished or dropped before the device is destroyed.
    pub unsafe fn begin_compaction(&self) -> Result<Compaction, Error> {
        // SAFETY: there is no data, and no flag.
        let (cache, empty_size) = unsafe { self.main.driver.seed(CacheFlags::empty(), &[]) }
            .map_err(|miss| Error::driver(miss.to_string()))?;
        Ok(Compaction { cache, empty_size })
    }

    /// Waits for `rebuild`, then replaces both the file and the live cache with what it compiled.
    /// Keys that failed are left out. [`PipelineCache::handle`] changes.
    ///
    /// # Errors
    ///
    /// [`Error::NotCompacted`] if the rebuild was cancelled or left the cache empty, or if another
    /// process has saved pipelines that this one has not seen. Otherwise as for a save. The file
    /// and the live cache then stay as they were.
    ///
    /// # Safety
    ///
    /// `compaction` was begun on this cache. No call is using either handle but `rebuild`'s, and
    /// the old [`PipelineCache::handle`] is not used after a success.
    pub unsafe fn finish_compaction(
        &mut self,
        compaction: Compaction,
        rebuild: WarmUp,
    ) -> Result<(), Error> {
        let Progress { total, done, .. } = rebuild.wait();
        if done < total {
            return Err(Error::NotCompacted("the rebuild was cancelled"));
        }
        let main = &self.main;
        // SAFETY: nothing uses the rebuilt cache any more.
        let (data, _) = unsafe { main.driver.read(compaction.handle(), None) }?;
        if compaction
            .empty_size
            .is_none_or(|empty| data.len() <= empty)
        {
            return Err(Error::NotCompacted(
                "the rebuild put no pipeline in the compaction's cache",
            ));
        }
        drop(compaction);
        // SAFETY: the data is the driver's own, and the flags are those that the cache opened with.
        let (cache, size) = unsafe { main.driver.reseed(main.flags, &data) }?;
        // The main cache is replaced too, or its next save would bring the old pipelines back.
        self.session
            .replace(&data, || main.replace(Some(cache), size))
    }
}
