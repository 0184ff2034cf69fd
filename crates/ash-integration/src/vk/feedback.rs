//! Asks the driver for creation feedback, and writes the linker's own.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use ash::vk::{self, PipelineCreationFeedback as Feedback, PipelineCreationFeedbackFlags as Flags};

use super::chain;
use super::create_info::CreateInfo;

type Chained<'a> = vk::PipelineCreationFeedbackCreateInfo<'a>;

/// A pipeline has each stage once at most, and Vulkan has seven for graphics: this leaves room to grow.
const MAX_STAGES: usize = 16;

/// A request for one pipeline's feedback.
pub(crate) struct FeedbackRequest {
    feedback: *const Feedback,
    /// This is `None` if the caller has its own request. A `Box` would not do: moving one invalidates
    /// the pointers into it.
    _storage: Option<Rc<Storage>>,
}

/// The stages come last, so that valgrind sees a driver's write past their end.
#[derive(Default)]
#[repr(C)]
struct Storage {
    chained: Cell<Chained<'static>>,
    pipeline: Cell<Feedback>,
    /// Nothing reads these, but older drivers and layers insist on one for each stage.
    stages: Cell<[Feedback; MAX_STAGES]>,
}

impl FeedbackRequest {
    /// Puts a request at the head of `info`'s chain, unless the caller has one in it.
    ///
    /// # Safety
    ///
    /// `info` is valid, and is not used once the result has been dropped.
    pub(crate) unsafe fn add_to(info: &mut impl CreateInfo) -> Self {
        // SAFETY: the caller promises that `info` is valid.
        if let Some(existing) = unsafe { chain::find::<Chained<'_>>(info.p_next()) } {
            let feedback = existing.p_pipeline_creation_feedback;
            return Self {
                feedback,
                _storage: None,
            };
        }
        // SAFETY: the caller promises that `info` is valid.
        let libraries =
            unsafe { chain::find::<vk::PipelineLibraryCreateInfoKHR<'_>>(info.p_next()) };
        // Asked about any stage, RADV also answers for those of the libraries. More room here would
        // not do, since a layer passes on a copy with room for the count alone.
        let stage_count = match libraries {
            Some(libraries) if libraries.library_count > 0 => 0,
            _ => info.stage_count().min(MAX_STAGES as u32),
        };
        let storage = Rc::<Storage>::default();
        storage.chained.set(Chained {
            p_next: info.p_next(),
            p_pipeline_creation_feedback: storage.pipeline.as_ptr(),
            pipeline_stage_creation_feedback_count: stage_count,
            p_pipeline_stage_creation_feedbacks: storage.stages.as_ptr().cast(),
            ..Default::default()
        });
        info.set_p_next(storage.chained.as_ptr().cast());
        Self {
            feedback: storage.pipeline.as_ptr(),
            _storage: Some(storage),
        }
    }

    /// Whether the driver reported a hit. `None` if it gave no feedback.
    ///
    /// # Safety
    ///
    /// The create info's chain is still valid, and no call is using it.
    pub(crate) unsafe fn hit(&self) -> Option<bool> {
        // SAFETY: the pointer leads into `self`, or to the caller's own structure.
        let flags = unsafe { self.feedback.as_ref() }?.flags;
        flags
            .contains(Flags::VALID)
            .then(|| flags.contains(Flags::APPLICATION_PIPELINE_CACHE_HIT))
    }
}

/// Answers `info`'s own request, if it has one, where no single call to the driver could.
///
/// # Safety
///
/// `info`'s chain is valid.
pub(crate) unsafe fn write(info: &impl CreateInfo, hit: Option<bool>, time: Duration) {
    // SAFETY: the caller promises a valid chain.
    let Some(request) = (unsafe { chain::find::<Chained<'_>>(info.p_next()) }) else {
        return;
    };
    let unknown = Feedback::default();
    let feedback = hit.map_or(unknown, |hit| Feedback {
        flags: match hit {
            true => Flags::VALID | Flags::APPLICATION_PIPELINE_CACHE_HIT,
            false => Flags::VALID,
        },
        duration: time.as_nanos() as u64,
    });
    // SAFETY: a valid request points to room for these answers.
    unsafe {
        request.p_pipeline_creation_feedback.write(feedback);
        for stage in 0..request.pipeline_stage_creation_feedback_count as usize {
            request
                .p_pipeline_stage_creation_feedbacks
                .add(stage)
                .write(unknown);
        }
    }
}
