//! Creation feedback: asking the driver for it, and giving it in the driver's place.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use ash::vk::{self, PipelineCreationFeedback as Answer, PipelineCreationFeedbackFlags as Flags};

use crate::chain;
use crate::create_info::CreateInfo;

type Chained<'a> = vk::PipelineCreationFeedbackCreateInfo<'a>;

/// A pipeline has each stage once at most, and Vulkan has seven for graphics: this leaves room to grow.
const STAGE_ROOM: usize = 16;

/// A request for one pipeline's feedback.
pub(crate) struct Request {
    answer: *const Answer,
    /// `None` where the caller asks too. Not a `Box`, which may not move while it is pointed into.
    _own: Option<Rc<Own>>,
}

/// In this order, so that a write past the stages leaves the block, where valgrind sees it.
#[derive(Default)]
#[repr(C)]
struct Own {
    chained: Cell<Chained<'static>>,
    pipeline: Cell<Answer>,
    /// Unread, but older drivers and layers insist on one for each stage.
    stages: Cell<[Answer; STAGE_ROOM]>,
}

impl Request {
    /// Puts a request at the head of `info`'s chain, unless the caller has one in it.
    ///
    /// # Safety
    ///
    /// `info` is valid, and is not used once the result has been dropped.
    pub(crate) unsafe fn add_to(info: &mut impl CreateInfo) -> Self {
        // SAFETY: the caller's promise.
        if let Some(theirs) = unsafe { chain::find::<Chained<'_>>(info.next()) } {
            let answer = theirs.p_pipeline_creation_feedback;
            return Self { answer, _own: None };
        }
        // SAFETY: the caller's promise.
        let libraries = unsafe { chain::find::<vk::PipelineLibraryCreateInfoKHR<'_>>(info.next()) };
        // Asked about any stage, RADV also answers for those of the libraries. More room here would
        // not do, since a layer passes on a copy with room for the count alone.
        let stage_count = match libraries {
            Some(libraries) if libraries.library_count > 0 => 0,
            _ => info.stage_count().min(STAGE_ROOM as u32),
        };
        let own = Rc::<Own>::default();
        own.chained.set(Chained {
            p_next: info.next(),
            p_pipeline_creation_feedback: own.pipeline.as_ptr(),
            pipeline_stage_creation_feedback_count: stage_count,
            p_pipeline_stage_creation_feedbacks: own.stages.as_ptr().cast(),
            ..Default::default()
        });
        info.set_next(own.chained.as_ptr().cast());
        Self {
            answer: own.pipeline.as_ptr(),
            _own: Some(own),
        }
    }

    /// Whether the driver reported a hit. `None` if it gave no feedback.
    ///
    /// # Safety
    ///
    /// The create info's chain is still valid, and no call is using it.
    pub(crate) unsafe fn hit(&self) -> Option<bool> {
        // SAFETY: it points into `self`, or to the caller's own structure.
        let flags = unsafe { self.answer.as_ref() }?.flags;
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
pub(crate) unsafe fn give(info: &impl CreateInfo, hit: Option<bool>, time: Duration) {
    // SAFETY: the caller's promise.
    let Some(request) = (unsafe { chain::find::<Chained<'_>>(info.next()) }) else {
        return;
    };
    let unknown = Answer::default();
    let answer = hit.map_or(unknown, |hit| Answer {
        flags: match hit {
            true => Flags::VALID | Flags::APPLICATION_PIPELINE_CACHE_HIT,
            false => Flags::VALID,
        },
        duration: time.as_nanos() as u64,
    });
    // SAFETY: a valid request points to room for these answers.
    unsafe {
        request.p_pipeline_creation_feedback.write(answer);
        for stage in 0..request.pipeline_stage_creation_feedback_count as usize {
            request
                .p_pipeline_stage_creation_feedbacks
                .add(stage)
                .write(unknown);
        }
    }
}
