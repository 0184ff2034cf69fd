//! One combination of parts: the handle that the engine reads, and the pipeline that it names.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};
use std::{fmt, mem};

use ash::vk::{self, Handle};
use pipewarm_store::internal::sync::{Mutex, Rank};

use super::frames::DeletionQueue;
use super::pipelines::Pipeline;

/// How the current pipeline of a [`LinkedPipeline`] was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LinkState {
    /// In one piece, from the engine's own create info. It will not be replaced.
    Whole,
    /// From parts, with no optimisation across them. It stays so if the optimised link fails.
    FastLinked,
    /// From parts, with link-time optimisation. It will not be replaced.
    Optimized,
    /// It was released, or its linker dropped. The handle is null.
    Released,
}

/// A pipeline from [`Linker::link`](crate::Linker::link). It is cheap to clone, and owns nothing:
/// the pipeline lasts until it is released or the linker is dropped.
#[derive(Clone)]
pub struct LinkedPipeline(Arc<SharedState>);

struct SharedState {
    handle: AtomicU64,
    state: AtomicU8,
}

impl LinkedPipeline {
    /// The pipeline to bind, in one atomic load. Read it anew in each frame, after
    /// [`Linker::begin_frame`](crate::Linker::begin_frame): it is valid until that frame has finished.
    #[inline]
    pub fn handle(&self) -> vk::Pipeline {
        vk::Pipeline::from_raw(self.0.handle.load(Ordering::Acquire))
    }

    /// How it was made. A handle that is read afterwards is at least this recent.
    pub fn state(&self) -> LinkState {
        let state = self.0.state.load(Ordering::Acquire);
        [
            LinkState::Whole,
            LinkState::FastLinked,
            LinkState::Optimized,
        ]
        .into_iter()
        .find(|known| *known as u8 == state)
        .unwrap_or(LinkState::Released)
    }

    fn publish(&self, handle: vk::Pipeline, state: LinkState) {
        self.0.handle.store(handle.as_raw(), Ordering::Release);
        self.0.state.store(state as u8, Ordering::Release);
    }
}

impl fmt::Debug for LinkedPipeline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LinkedPipeline")
            .field("state", &self.state())
            .field("handle", &self.handle())
            .finish()
    }
}

/// Owns the pipeline behind a [`LinkedPipeline`], and releases it when dropped.
pub(super) struct Combination {
    shared: LinkedPipeline,
    current: Mutex<Option<Pipeline>>,
    frames: Arc<DeletionQueue>,
}

impl Combination {
    pub(super) fn new(
        pipeline: Pipeline,
        state: LinkState,
        frames: &Arc<DeletionQueue>,
    ) -> Arc<Self> {
        Arc::new(Self {
            shared: LinkedPipeline(Arc::new(SharedState {
                handle: AtomicU64::new(pipeline.handle().as_raw()),
                state: AtomicU8::new(state as u8),
            })),
            current: Mutex::new(Rank::LinkedPipeline, Some(pipeline)),
            frames: Arc::clone(frames),
        })
    }

    pub(super) fn shared(&self) -> LinkedPipeline {
        self.shared.clone()
    }

    pub(super) fn replace(&self, pipeline: Option<Pipeline>, state: LinkState) {
        let mut current = self.current.lock();
        let handle = pipeline.as_ref().map(Pipeline::handle);
        self.shared.publish(handle.unwrap_or_default(), state);
        if let Some(old) = mem::replace(&mut *current, pipeline) {
            self.frames.retire(old);
        }
    }
}

impl Drop for Combination {
    fn drop(&mut self) {
        self.replace(None, LinkState::Released);
    }
}
