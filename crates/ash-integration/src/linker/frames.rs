//! Keeping a pipeline until the frames that could have used it have finished.

use std::collections::VecDeque;
use std::sync::Mutex;

use pipewarm_store::session::lock;

use super::objects::Pipeline;

/// One of the engine's frames, from [`Linker::begin_frame`](crate::Linker::begin_frame). A later
/// frame compares greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[must_use = "replaced pipelines are kept until a frame is given to `Linker::frames_finished`"]
pub struct Frame(
    /// For the C library.
    #[doc(hidden)]
    pub u64,
);

#[derive(Default)]
pub(super) struct Frames(Mutex<State>);

#[derive(Default)]
struct State {
    begun: u64,
    /// Each with the last frame that can have seen it, oldest first.
    retired: VecDeque<(Frame, Pipeline)>,
}

impl Frames {
    pub(super) fn begin(&self) -> Frame {
        let mut state = lock(&self.0);
        state.begun += 1;
        Frame(state.begun)
    }

    /// The pipeline's handle must have been withdrawn already. A frame that begins after this takes
    /// the same lock, and so cannot read the old handle.
    pub(super) fn retire(&self, pipeline: Pipeline) {
        let mut state = lock(&self.0);
        let last = Frame(state.begun);
        state.retired.push_back((last, pipeline));
    }

    pub(super) fn finished(&self, frame: Frame) {
        let mut state = lock(&self.0);
        let count = state.retired.partition_point(|(last, _)| *last <= frame);
        let unused: Vec<_> = state.retired.drain(..count).collect();
        // The driver is called outside the lock.
        drop(state);
        drop(unused);
    }
}
