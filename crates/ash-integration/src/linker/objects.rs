//! The linker's calls to the driver, and the pipelines that they make.

use std::slice;
use std::sync::Arc;
use std::time::Instant;

use ash::vk::{self, PipelineCreateFlags2KHR as Flags2};
use pipewarm_core::subsets::Subsets;

use super::split::{Flags, Split};
use crate::Features;
use crate::create::{self, Created, Feedback};
use crate::driver::Driver;
use crate::live::Live;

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

    fn adopt(
        live: &Live,
        created: Created,
        libraries: &[Arc<Pipeline>],
    ) -> Result<Self, vk::Result> {
        let created = created.map_err(|(_, result)| result)?;
        Ok(Self {
            driver: Arc::clone(&live.driver),
            handle: *created.first().ok_or(vk::Result::ERROR_UNKNOWN)?,
            _libraries: libraries.to_vec(),
        })
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        let Driver { device, allocator } = &*self.driver;
        // SAFETY: the handle is this value's alone, and was made with these callbacks. One that the
        // engine has seen is dropped only after its frames, or with the linker.
        unsafe { device.destroy_pipeline(self.handle, allocator.as_ref()) };
    }
}

/// Makes one pipeline through the cache. It is timed, but not counted.
///
/// # Safety
///
/// `info` is valid for the device.
unsafe fn create(live: &Live, info: &vk::GraphicsPipelineCreateInfo<'_>) -> Created {
    let Driver { device, allocator } = &*live.driver;
    live.compiling(|cache| {
        let started = Instant::now();
        // SAFETY: the caller's promise, and the cache is lent for the call.
        let created = unsafe {
            device.create_graphics_pipelines(cache, slice::from_ref(info), allocator.as_ref())
        };
        live.counters.spend(started.elapsed());
        created
    })
}

/// Makes a pipeline from the engine's own create info, and counts it.
///
/// # Safety
///
/// `info` is valid for the device.
pub(super) unsafe fn whole(
    live: &Live,
    info: &vk::GraphicsPipelineCreateInfo<'_>,
) -> Result<Pipeline, vk::Result> {
    let (infos, allocator) = (slice::from_ref(info), live.driver.allocator.as_ref());
    // SAFETY: the caller's promise, and the cache is lent for the call.
    let created = live.compiling(|cache| unsafe { create::counted(live, cache, infos, allocator) });
    Pipeline::adopt(live, created, &[])
}

#[derive(Clone)]
pub(super) struct Part {
    pub(super) library: Arc<Pipeline>,
    /// Whether making it compiled no shader, if the driver tells.
    pub(super) hit: Option<bool>,
}

/// Makes one part's library.
///
/// # Safety
///
/// The create info behind `split` has valid state for `subset`.
pub(super) unsafe fn part(
    live: &Live,
    split: &Split<'_>,
    subset: Subsets,
) -> Result<Part, vk::Result> {
    let make = |mut info: vk::GraphicsPipelineCreateInfo<'_>| {
        let mut feedback = Feedback::default();
        let asks = live.features.contains(Features::CREATION_FEEDBACK);
        // SAFETY: the chain is valid, and `feedback` stays where it is.
        let answer = asks.then(|| unsafe { feedback.ask(&mut info) });
        // SAFETY: the caller's promise.
        let library = Arc::new(Pipeline::adopt(live, unsafe { create(live, &info) }, &[])?);
        // Drivers report a miss for a part that has no shader to look up.
        if info.stage_count == 0 {
            return Ok(Part {
                library,
                hit: Some(true),
            });
        }
        use vk::PipelineCreationFeedbackFlags as Answer;
        // SAFETY: it points into `feedback`.
        let flags = answer.map(|answer| unsafe { (*answer).flags });
        let valid = flags.filter(|flags| flags.contains(Answer::VALID));
        let hit = valid.map(|flags| flags.contains(Answer::APPLICATION_PIPELINE_CACHE_HIT));
        Ok(Part { library, hit })
    };
    split.with_part(subset, make)
}

/// All that it takes to link one combination, on any thread.
pub(super) struct Link {
    libraries: Vec<Arc<Pipeline>>,
    flags: Flags,
    layout: vk::PipelineLayout,
}

impl Link {
    /// # Safety
    ///
    /// `libraries` make the complete pipeline that `split` describes. Its layout and render pass
    /// are alive whenever the result is used.
    pub(super) unsafe fn new(split: &Split<'_>, libraries: Vec<Arc<Pipeline>>) -> Self {
        Self {
            libraries,
            flags: split.flags,
            layout: split.info.layout,
        }
    }

    pub(super) fn fast(&self, live: &Live) -> Result<Pipeline, vk::Result> {
        self.make(live, self.flags)
    }

    /// The optimised pipeline, only if that takes no compiling. It needs cache control.
    pub(super) fn cached(&self, live: &Live) -> Result<Pipeline, vk::Result> {
        let probe = Flags2::LINK_TIME_OPTIMIZATION_EXT | Flags2::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
        self.make(live, self.flags.with(probe))
    }

    pub(super) fn optimised(&self, live: &Live) -> Result<Pipeline, vk::Result> {
        // An engine that refuses to compile means its own thread.
        let flags = self
            .flags
            .without(Flags2::FAIL_ON_PIPELINE_COMPILE_REQUIRED);
        self.make(live, flags.with(Flags2::LINK_TIME_OPTIMIZATION_EXT))
    }

    fn make(&self, live: &Live, flags: Flags) -> Result<Pipeline, vk::Result> {
        let handles: Vec<_> = self.libraries.iter().map(|part| part.handle).collect();
        let mut libraries = vk::PipelineLibraryCreateInfoKHR::default().libraries(&handles);
        let mut flags2 = Default::default();
        let info = vk::GraphicsPipelineCreateInfo::default()
            .layout(self.layout)
            .base_pipeline_index(-1)
            .push_next(&mut libraries);
        // SAFETY: the promise made to `Link::new`.
        let created = unsafe { create(live, &flags.apply(info, &mut flags2)) };
        Pipeline::adopt(live, created, &self.libraries)
    }
}
