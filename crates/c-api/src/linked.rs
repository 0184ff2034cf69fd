//! What the engine holds of a pipeline from the linker.

use ash::vk;
use pipewarm_ash::{LinkState, LinkedPipeline};

use crate::arguments::{borrow, take};
use crate::result::{PipewarmResult, call, catch_errors};

/// A view of one of a linker's pipelines, which follows it as it is replaced. It does not own the
/// pipeline, and may outlive the linker. Each pipewarm_linker_link gives a new one to free.
pub struct PipewarmLinked(pub(crate) LinkedPipeline);

/// How the current pipeline of a PipewarmLinked was made. Later releases may add more.
#[derive(Clone, Copy)]
#[repr(i32)]
pub enum PipewarmLinkState {
    /// It was released, or its linker destroyed. The handle is VK_NULL_HANDLE.
    Released = 0,
    /// In one piece, from the engine's own create info. It will not be replaced.
    Whole = 1,
    /// From parts, with no optimisation across them. It stays so if the optimised link fails.
    FastLinked = 2,
    /// From parts, with link-time optimisation. It will not be replaced.
    Optimized = 3,
}

/// The pipeline to bind, in one atomic load, or VK_NULL_HANDLE if `linked` is null. Read it anew in
/// each frame, after pipewarm_linker_begin_frame: it is valid until that frame has finished.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linked_handle(linked: *const PipewarmLinked) -> vk::Pipeline {
    // SAFETY: the header asks that `linked` is null or valid.
    catch_errors(|| Ok(unsafe { borrow(linked, "linked") }?.0.handle())).unwrap_or_default()
}

/// How it was made, or RELEASED if `linked` is null. A handle that is read afterwards is at least this
/// recent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linked_state(linked: *const PipewarmLinked) -> PipewarmLinkState {
    // SAFETY: the header asks that `linked` is null or valid.
    match catch_errors(|| Ok(unsafe { borrow(linked, "linked") }?.0.state())) {
        Ok(LinkState::Whole) => PipewarmLinkState::Whole,
        Ok(LinkState::FastLinked) => PipewarmLinkState::FastLinked,
        Ok(LinkState::Optimized) => PipewarmLinkState::Optimized,
        _ => PipewarmLinkState::Released,
    }
}

/// Ends the view. The pipeline stays until it is released, or its linker destroyed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_linked_free(linked: *mut PipewarmLinked) -> PipewarmResult {
    // SAFETY: the header asks for a live `linked` that no other call is using.
    call(|| unsafe { take(linked, "linked") }.map(drop))
}
