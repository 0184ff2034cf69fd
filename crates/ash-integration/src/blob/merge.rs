//! Merges in other caches: live ones, saved ones, and other engines' files.

use std::path::Path;

use ash::vk;
use pipewarm_core::foreign::Source;
use pipewarm_core::rules;
use pipewarm_store::internal::{self, Miss};

use crate::vk::driver::OwnedCache;
use crate::vk::gpu;
use crate::{CacheFlags, Error, Options, PipelineCache, Report, Saved};

impl PipelineCache {
    /// Merges live caches into this one. The sources are only read, and stay usable.
    ///
    /// # Errors
    ///
    /// [`Error::Rule`] if this cache is among the sources, [`Error::Driver`], or [`Error::Busy`]
    /// if a background save does not finish in time.
    ///
    /// # Safety
    ///
    /// Each source is a cache of this device on which `vkGetPipelineCacheData` may be called now.
    /// That rules out a data-graph cache.
    pub unsafe fn merge(&mut self, sources: &[vk::PipelineCache]) -> Result<(), Error> {
        // SAFETY: the caller promises readable sources, and `&mut self` keeps other threads out.
        self.session
            .between_saves(|| unsafe { self.merge_live(sources, true) })
    }

    /// As [`PipelineCache::merge`], while other threads compile with this cache.
    ///
    /// # Errors
    ///
    /// Also [`Error::Rule`] unless the cache has [`CacheFlags::INTERNALLY_SYNCHRONIZED_MERGE`].
    ///
    /// # Safety
    ///
    /// As for [`PipelineCache::merge`].
    pub unsafe fn merge_concurrently(&self, sources: &[vk::PipelineCache]) -> Result<(), Error> {
        // SAFETY: the caller promises that the sources may be read.
        unsafe { self.merge_live(sources, false) }
    }

    /// Merges in the cache that `source` has saved for this GPU: the editor's into the game's, say.
    /// That file is left as it is. The report says whether there was one to merge, or why not.
    ///
    /// # Errors
    ///
    /// If `source` is invalid; otherwise as for [`PipelineCache::merge`].
    pub fn merge_saved(&mut self, source: &Options) -> Result<Report, Error> {
        let preloaded = gpu::request(source, self.gpu_info.identity)?
            .read_only()
            .preload();
        // SAFETY: the store has verified the payload as this driver's own, and `&mut self` with no
        // save running is exclusive access.
        let merge = |data: &[u8]| unsafe {
            let (source, _) = self.main.driver.seed(CacheFlags::empty(), data)?;
            Ok(self.merge_owned(source, true))
        };
        let (loaded, merged) =
            preloaded.seed(
                |data| match self.session.merge_source(data, || merge(data)) {
                    Ok(merged) => merged?,
                    Err(busy) => Ok(Err(busy)),
                },
            );
        merged.transpose().map(|_| loaded.into_report())
    }

    /// Merges in a cache file and saves, so that an engine which switches to pipewarm keeps what
    /// its players have compiled. The file is pipewarm's, wgpu's, Godot 4's, Qt 6's or a raw Vulkan
    /// blob, and is never changed. [`Saved::Unchanged`] means that it held nothing new.
    ///
    /// A source that kills the driver is refused from then on. If instead the next two starts die
    /// before they have saved, closed or confirmed, the import is undone and the source refused.
    ///
    /// # Errors
    ///
    /// [`Error::BadFile`] if the file is missing, damaged, for another GPU or driver, refused by
    /// the driver or known to kill it. [`Error::SavingOff`]. Otherwise as for a save.
    ///
    /// # Safety
    ///
    /// Only pipewarm's and Godot's files have a checksum. For the others, the caller vouches that
    /// the data is what the driver wrote: damaged data is undefined behaviour in the driver.
    pub unsafe fn import(&mut self, path: impl AsRef<Path>) -> Result<Saved, Error> {
        let path = path.as_ref();
        let refuse = |miss: Miss| miss.into_error(Some(path));
        let file = internal::read_foreign(path, self.gpu_info.file_limit)?;
        let source = Source::read(&file).map_err(|error| refuse(error.into()))?;
        source
            .check_device(&self.gpu_info.identity)
            .map_err(|error| refuse(error.into()))?;
        let driver = &self.main.driver;
        // SAFETY: the caller vouches for the data, and `&mut self` with no save running is
        // exclusive access.
        self.session.import(path, source.blob(), || unsafe {
            let (foreign, _) = driver
                .seed(CacheFlags::empty(), source.blob())
                .map_err(refuse)?;
            // Copying makes the driver parse, write and free all the data while the crash guard watches.
            let copy = driver.copy(foreign.handle)?;
            drop(foreign);
            self.merge_owned(copy, true)
        })
    }

    /// # Safety
    ///
    /// As for [`PipelineCache::merge`]. If `exclusive`, no save or engine thread uses the cache.
    unsafe fn merge_live(
        &self,
        sources: &[vk::PipelineCache],
        exclusive: bool,
    ) -> Result<(), Error> {
        // A null source is another `PipelineCache` whose driver made no cache.
        let sources: Vec<_> = sources
            .iter()
            .copied()
            .filter(|source| *source != vk::PipelineCache::null())
            .collect();
        rules::check_merge(&self.handle(), self.main.flags, exclusive, &sources)?;
        // SAFETY: the caller promises readable sources, and `check_merge` has allowed the merge.
        sources.iter().try_for_each(|source| unsafe {
            self.merge_owned(self.main.driver.copy(*source)?, exclusive)
        })
    }

    /// # Safety
    ///
    /// If `exclusive`, no save or engine thread uses the cache. If not, it has the merge flag.
    unsafe fn merge_owned(&self, source: OwnedCache, exclusive: bool) -> Result<(), Error> {
        let merge = |main| match main == vk::PipelineCache::null() {
            true => Err(Error::driver("it made no cache to merge into".into())),
            // SAFETY: the caller promises exclusive access or the merge flag, and the lock below
            // keeps workers and linkers out of an exclusive merge.
            false => unsafe { self.main.driver.merge(main, source) },
        };
        if exclusive {
            self.main.with_exclusive(merge)
        } else {
            self.main.with_shared(merge)
        }
    }
}
