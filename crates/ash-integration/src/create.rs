//! Creating pipelines with feedback. The driver gets copies of the caller's create infos.

use std::ffi::c_void;
use std::ptr;
use std::time::Instant;

use ash::vk;

use crate::chain::{self, ChainCopy};
use crate::live::Live;
use crate::{Features, PipelineCache, Stats};

/// What ash's creation calls return.
pub(crate) type Created = Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)>;

impl PipelineCache {
    /// `vkCreateGraphicsPipelines` with this cache, counted in [`PipelineCache::stats`]. The create
    /// infos and their `pNext` chains are left as they are, and feedback that they ask for is given.
    ///
    /// # Errors
    ///
    /// What the driver returned, with the pipelines that it did create.
    ///
    /// # Safety
    ///
    /// As for `vkCreateGraphicsPipelines`. The helpers synchronize among themselves, also for an
    /// externally synchronized cache.
    pub unsafe fn create_graphics_pipelines(
        &self,
        infos: &[vk::GraphicsPipelineCreateInfo<'_>],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
    ) -> Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)> {
        // SAFETY: the caller's promise.
        self.live
            .compiling(|cache| unsafe { counted(&self.live, cache, infos, allocator) })
    }

    /// `vkCreateComputePipelines`, as [`PipelineCache::create_graphics_pipelines`].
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
        infos: &[vk::ComputePipelineCreateInfo<'_>],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
    ) -> Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)> {
        // SAFETY: the caller's promise.
        self.live
            .compiling(|cache| unsafe { counted(&self.live, cache, infos, allocator) })
    }

    /// What the helpers have created so far. Hits and misses need [`Features::CREATION_FEEDBACK`].
    pub fn stats(&self) -> Stats {
        self.live
            .counters
            .stats(self.live.features.contains(Features::CREATION_FEEDBACK))
    }
}

/// What graphics and compute create infos have in common.
pub(crate) trait CreateInfo: Copy {
    fn stage_count(&self) -> usize;
    fn next(&mut self) -> &mut *const c_void;
    fn flags_mut(&mut self) -> &mut vk::PipelineCreateFlags;
    /// # Safety
    ///
    /// As for the Vulkan call.
    unsafe fn create(
        device: &ash::Device,
        cache: vk::PipelineCache,
        infos: &[Self],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
    ) -> Created;
}

macro_rules! create_info {
    ($structure:ident, $call:ident, $stage_count:expr) => {
        impl CreateInfo for vk::$structure<'_> {
            fn stage_count(&self) -> usize {
                $stage_count(self)
            }

            fn next(&mut self) -> &mut *const c_void {
                &mut self.p_next
            }

            fn flags_mut(&mut self) -> &mut vk::PipelineCreateFlags {
                &mut self.flags
            }

            unsafe fn create(
                device: &ash::Device,
                cache: vk::PipelineCache,
                infos: &[Self],
                allocator: Option<&vk::AllocationCallbacks<'_>>,
            ) -> Created {
                // SAFETY: the caller's promise.
                unsafe { device.$call(cache, infos, allocator) }
            }
        }
    };
}

create_info!(
    GraphicsPipelineCreateInfo,
    create_graphics_pipelines,
    |info: &Self| info.stage_count as usize
);
create_info!(ComputePipelineCreateInfo, create_compute_pipelines, |_| 1);

/// Where the driver writes one pipeline's feedback.
#[derive(Default)]
pub(crate) struct Feedback {
    request: vk::PipelineCreationFeedbackCreateInfo<'static>,
    pipeline: vk::PipelineCreationFeedback,
    /// Unread, but older drivers and layers insist on one for each stage.
    stages: Vec<vk::PipelineCreationFeedback>,
}

impl Feedback {
    /// Puts a request at the head of `info`'s chain, unless the caller has one in it, and returns
    /// where the answer will be.
    ///
    /// # Safety
    ///
    /// `info`'s chain is valid. `self` is not touched until `info` has been used.
    pub(crate) unsafe fn ask(
        &mut self,
        info: &mut impl CreateInfo,
    ) -> *const vk::PipelineCreationFeedback {
        // SAFETY: the caller's promise.
        let theirs =
            unsafe { chain::find::<vk::PipelineCreationFeedbackCreateInfo<'_>>(*info.next()) };
        if let Some(theirs) = theirs {
            return theirs.p_pipeline_creation_feedback;
        }
        self.stages
            .resize(info.stage_count(), vk::PipelineCreationFeedback::default());
        self.request.p_next = *info.next();
        self.request.p_pipeline_creation_feedback = &raw mut self.pipeline;
        self.request.pipeline_stage_creation_feedback_count = self.stages.len() as u32;
        self.request.p_pipeline_stage_creation_feedbacks = self.stages.as_mut_ptr();
        *info.next() = (&raw const self.request).cast();
        self.request.p_pipeline_creation_feedback
    }
}

/// Creates the pipelines, and counts those that the driver made.
///
/// # Safety
///
/// As for the Vulkan call with these arguments.
pub(crate) unsafe fn counted<I: CreateInfo>(
    live: &Live,
    cache: vk::PipelineCache,
    infos: &[I],
    allocator: Option<&vk::AllocationCallbacks<'_>>,
) -> Created {
    if infos.is_empty() {
        return Ok(Vec::new());
    }
    let mut infos = infos.to_vec();
    let mut feedbacks: Vec<_> = infos.iter().map(|_| Feedback::default()).collect();
    let has_feedback = live.features.contains(Features::CREATION_FEEDBACK);
    let ask = |(info, feedback): (&mut I, &mut Feedback)| match has_feedback {
        // SAFETY: the chain is the caller's valid one, and `feedbacks` is left alone from here on.
        true => unsafe { feedback.ask(info) },
        false => ptr::null(),
    };
    let answers: Vec<_> = infos.iter_mut().zip(&mut feedbacks).map(ask).collect();

    let started = Instant::now();
    // SAFETY: the caller's promise, with a valid request for feedback added.
    let created = unsafe { I::create(&live.driver.device, cache, &infos, allocator) };
    live.counters.spend(started.elapsed());

    let (Ok(pipelines) | Err((pipelines, _))) = &created;
    for (_, answer) in pipelines
        .iter()
        .zip(answers)
        .filter(|(made, _)| **made != vk::Pipeline::null())
    {
        use vk::PipelineCreationFeedbackFlags as Flags;
        // SAFETY: it is null, or points into `feedbacks` or to the caller's own structure.
        let flags = unsafe { answer.as_ref() }.map(|answer| answer.flags);
        let valid = flags.filter(|flags| flags.contains(Flags::VALID));
        live.counters
            .count(valid.map(|flags| flags.contains(Flags::APPLICATION_PIPELINE_CACHE_HIT)));
    }
    created
}

/// Copies of create infos that succeed only where the cache has the pipeline.
pub(crate) struct Probes<I> {
    infos: Vec<I>,
    _chains: Vec<ChainCopy>,
}

impl<I: CreateInfo> Probes<I> {
    /// `None` if the batch cannot be split into hits and misses, or its flags cannot be edited.
    ///
    /// # Safety
    ///
    /// The infos' chains are valid, and outlive the result.
    pub(crate) unsafe fn new(infos: &[I]) -> Option<Self> {
        use vk::{PipelineCreateFlags as Flags, PipelineCreateFlags2KHR as Flags2};
        type Chained<'a> = vk::PipelineCreateFlags2CreateInfoKHR<'a>;

        let (mut infos, mut chains) = (infos.to_vec(), Vec::new());
        for info in &mut infos {
            // SAFETY: the caller's promise.
            let flags = if unsafe { chain::find::<Chained<'_>>(*info.next()) }.is_some() {
                // SAFETY: the same.
                let mut chain = unsafe { ChainCopy::new(*info.next(), |_| true) }?;
                let chained = chain.get_mut::<Chained<'_>>()?;
                chained.flags |= Flags2::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
                // The low 32 bits mean the same in both.
                let flags = Flags::from_raw(chained.flags.as_raw() as u32);
                *info.next() = chain.link();
                chains.push(chain);
                flags
            } else {
                *info.flags_mut() |= Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
                *info.flags_mut()
            };
            // Each of these ties a pipeline to the others in its batch.
            if flags.intersects(Flags::DERIVATIVE | Flags::EARLY_RETURN_ON_FAILURE) {
                return None;
            }
        }
        Some(Self {
            infos,
            _chains: chains,
        })
    }

    pub(crate) fn infos(&self) -> &[I] {
        &self.infos
    }
}
