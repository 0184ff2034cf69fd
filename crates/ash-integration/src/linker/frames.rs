//! Keeping a pipeline until the frames that could have used it have finished.

use std::collections::VecDeque;

use pipewarm_store::internal::sync::{Mutex, Rank};

use super::pipelines::Pipeline;

/// One of the engine's frames, from [`Linker::begin_frame`](crate::Linker::begin_frame). A later
/// frame compares greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[must_use = "replaced pipelines are kept until a frame is given to `Linker::frames_finished`"]
pub struct Frame(pub(crate) u64);

pub(super) struct DeletionQueue(Mutex<State>);

#[derive(Default)]
struct State {
    begun: u64,
    /// The pipelines to destroy, oldest first, each with the last frame that can have seen it.
    retired: VecDeque<(Frame, Pipeline)>,
}

impl DeletionQueue {
    pub(super) fn new() -> Self {
        Self(Mutex::new(Rank::LinkerState, State::default()))
    }

    pub(super) fn begin(&self) -> Frame {
        let mut state = self.0.lock();
        state.begun += 1;
        Frame(state.begun)
    }

    /// The pipeline's handle must have been withdrawn already. A frame that begins after this takes
    /// the same lock, and so cannot read the old handle.
    pub(super) fn retire(&self, pipeline: Pipeline) {
        let mut state = self.0.lock();
        let last = Frame(state.begun);
        state.retired.push_back((last, pipeline));
    }

    pub(super) fn finished(&self, frame: Frame) {
        let mut state = self.0.lock();
        let count = state.retired.partition_point(|(last, _)| *last <= frame);
        let unused: Vec<_> = state.retired.drain(..count).collect();
        // The driver is called outside the lock.
        drop(state);
        drop(unused);
    }
}
