//! The linker's calls to the driver, and the pipelines that they make.

use std::slice;
use std::sync::Arc;

use ash::vk::{self, PipelineCreateFlags2KHR as Flags2};
use pipewarm_core::rules::Features;
use pipewarm_core::subsets::Subsets;
use pipewarm_store::internal::sync::reentrant;

use super::split::{Flags, Split};
use crate::vk::create::{self, CacheSource, Created};
use crate::vk::driver::Driver;

/// A pipeline or a library that is destroyed when dropped.
pub(super) struct Pipeline {
    driver: Arc<Driver>,
    handle: vk::Pipeline,
    /// Vulkan requires libraries to outlive the pipelines that link them.
    _libraries: Vec<Arc<Pipeline>>,
}

impl Pipeline {
    pub(super) fn handle(&self) -> vk::Pipeline {
        self.handle
    }

    fn new(
        source: &dyn CacheSource,
        created: Created,
        libraries: &[Arc<Pipeline>],
    ) -> Result<Self, vk::Result> {
        let created = created.map_err(|(_, result)| result)?;
        Ok(Self {
            driver: Arc::clone(source.driver()),
            handle: *created.first().ok_or(vk::Result::ERROR_UNKNOWN)?,
            _libraries: libraries.to_vec(),
        })
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        let Driver {
            device, allocator, ..
        } = &*self.driver;
        // SAFETY: this value owns the pipeline, which was made with these callbacks. A pipeline that
        // the engine has seen is dropped only after its frames, or with the linker.
        reentrant(|| unsafe { device.destroy_pipeline(self.handle, allocator.as_ref()) });
    }
}

/// The key of the cache that holds these subsets, where the source has many. A part is shared by
/// many pipelines, and so has a cache of its own.
fn cache_key(subsets: Subsets, keys: &[u64]) -> Vec<u8> {
    let prefix = b"linker".iter().copied().chain([subsets.bits() as u8]);
    let keys = keys.iter().flat_map(|key| key.to_le_bytes());
    prefix.chain(keys).collect()
}

/// Makes a pipeline from the engine's own create info, and counts it.
///
/// # Safety
///
/// `info` is valid for the device.
pub(super) unsafe fn create_whole(
    source: &dyn CacheSource,
    info: &vk::GraphicsPipelineCreateInfo<'_>,
    keys: [u64; 4],
) -> Result<Pipeline, vk::Result> {
    let (key, allocator) = (
        cache_key(Subsets::all(), &keys),
        source.driver().allocator.as_ref(),
    );
    // SAFETY: the caller promises that `info` is valid.
    let created = unsafe { create::counted(source, &key, slice::from_ref(info), allocator) };
    Pipeline::new(source, created, &[])
}

#[derive(Clone)]
pub(super) struct Part {
    pub(super) library: Arc<Pipeline>,
    /// Whether the driver's feedback says that no shader was compiled. It decides nothing.
    pub(super) hit: Option<bool>,
    /// Whether the driver refused to make the part without compiling.
    pub(super) is_new: bool,
}

/// Makes one part's library.
///
/// # Safety
///
/// The create info behind `split` has valid state for `subset`.
pub(super) unsafe fn create_part(
    source: &dyn CacheSource,
    split: &Split<'_>,
    subset: Subsets,
    key: u64,
) -> Result<Part, vk::Result> {
    let (key, allocator) = (
        cache_key(subset, &[key]),
        source.driver().allocator.as_ref(),
    );
    let has_shaders = split.stages(subset).next().is_some();
    let make = |flags: Flags, is_new: bool| {
        split.with_part(subset, flags, |info| {
            // SAFETY: the caller promises valid state for `subset`, and `info` has no other.
            let (created, hits) = unsafe { create::with_hits(source, &key, &[info], allocator) };
            Ok(Part {
                library: Arc::new(Pipeline::new(source, created, &[])?),
                // Drivers report a miss for a part that has no shader to look up.
                hit: if has_shaders {
                    hits.first().copied().flatten()
                } else {
                    Some(true)
                },
                is_new,
            })
        })
    };
    if !has_shaders || !source.driver().features.contains(Features::CACHE_CONTROL) {
        return make(split.flags, false);
    }
    // Feedback would say whether the part is new with one call less, but some drivers' is wrong.
    match make(
        split.flags.with(Flags2::FAIL_ON_PIPELINE_COMPILE_REQUIRED),
        false,
    ) {
        Err(vk::Result::PIPELINE_COMPILE_REQUIRED) => make(split.flags, true),
        made => made,
    }
}

/// All that it takes to link one combination, on any thread.
pub(super) struct Link {
    libraries: Vec<Arc<Pipeline>>,
    flags: Flags,
    layout: vk::PipelineLayout,
    cache_key: Vec<u8>,
}

impl Link {
    /// # Safety
    ///
    /// `libraries` make the complete pipeline that `split` describes. Its layout and render pass
    /// are alive whenever the result is used.
    pub(super) unsafe fn new(
        split: &Split<'_>,
        libraries: Vec<Arc<Pipeline>>,
        keys: [u64; 4],
    ) -> Self {
        Self {
            libraries,
            flags: split.flags,
            layout: split.info.layout,
            cache_key: cache_key(Subsets::all(), &keys),
        }
    }

    pub(super) fn fast(&self, source: &dyn CacheSource) -> Result<Pipeline, vk::Result> {
        self.make(source, self.flags)
    }

    /// Makes the optimised pipeline only if the cache has it. The device needs cache control.
    pub(super) fn cached(&self, source: &dyn CacheSource) -> Result<Pipeline, vk::Result> {
        let probe = Flags2::LINK_TIME_OPTIMIZATION_EXT | Flags2::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
        self.make(source, self.flags.with(probe))
    }

    pub(super) fn optimized(&self, source: &dyn CacheSource) -> Result<Pipeline, vk::Result> {
        // The engine sets this flag to keep its own thread from compiling, and this is another thread.
        let flags = self
            .flags
            .without(Flags2::FAIL_ON_PIPELINE_COMPILE_REQUIRED);
        self.make(source, flags.with(Flags2::LINK_TIME_OPTIMIZATION_EXT))
    }

    fn make(&self, source: &dyn CacheSource, flags: Flags) -> Result<Pipeline, vk::Result> {
        let handles: Vec<_> = self.libraries.iter().map(|part| part.handle).collect();
        let mut libraries = vk::PipelineLibraryCreateInfoKHR::default().libraries(&handles);
        let mut flags2 = Default::default();
        let info = vk::GraphicsPipelineCreateInfo::default()
            .layout(self.layout)
            .base_pipeline_index(-1)
            .push_next(&mut libraries);
        let (infos, allocator) = (
            [flags.apply(info, &mut flags2)],
            source.driver().allocator.as_ref(),
        );
        // SAFETY: the caller of `Link::new` promised complete libraries, and objects that are alive.
        let created = unsafe { create::timed(source, &self.cache_key, &infos, allocator) };
        Pipeline::new(source, created, &self.libraries)
    }
}
