//! Labels, by which an engine tells replay what it needs first. Each function takes `label_count` UTF-8 strings.

use std::ffi::c_char;

use pipewarm_hook::Hook;

use crate::arguments::{array, borrow, text};
use crate::hook::PipewarmHook;
use crate::replay::{PipewarmReplayProgress, fill_progress};
use crate::result::{Fallible, PipewarmResult, call};

/// # Safety
///
/// Each pointer is null or valid, as the header defines it.
unsafe fn with_labels(
    hook: *const PipewarmHook,
    labels: *const *const c_char,
    label_count: usize,
    action: impl FnOnce(&Hook, &[&str]) -> Fallible<()>,
) -> PipewarmResult {
    // SAFETY: the caller promises null or a live hook, and `label_count` strings.
    call(|| unsafe {
        let hook = borrow(hook, "hook")?;
        let labels = array(labels, label_count, "labels")?
            .iter()
            .map(|label| text(*label, "labels[i]"));
        action(&hook.inner, &labels.collect::<Fallible<Vec<_>>>()?)
    })
}

/// Records every pipeline that is created from now on with these labels, in place of the earlier
/// ones. A label is any UTF-8 string, such as a level's name or a quality preset. An empty one
/// is ignored, here and in the calls that follow.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_set_labels(
    hook: *mut PipewarmHook,
    labels: *const *const c_char,
    label_count: usize,
) -> PipewarmResult {
    // SAFETY: the header asks that each pointer is null or valid.
    unsafe {
        with_labels(hook, labels, label_count, |hook, labels| {
            hook.set_labels(labels);
            Ok(())
        })
    }
}

/// Compiles first the pipelines that have all of the labels, on later devices too. It replaces an
/// earlier choice.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_prioritize(
    hook: *mut PipewarmHook,
    labels: *const *const c_char,
    label_count: usize,
) -> PipewarmResult {
    // SAFETY: the header asks that each pointer is null or valid.
    unsafe {
        with_labels(hook, labels, label_count, |hook, labels| {
            hook.replay().prioritize(labels);
            Ok(())
        })
    }
}

/// Leaves out every pipeline that has labels, and none of these, on later devices too. No labels
/// means no restriction.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_restrict(
    hook: *mut PipewarmHook,
    labels: *const *const c_char,
    label_count: usize,
) -> PipewarmResult {
    // SAFETY: the header asks that each pointer is null or valid.
    unsafe {
        with_labels(hook, labels, label_count, |hook, labels| {
            hook.replay().restrict(labels);
            Ok(())
        })
    }
}

/// As pipewarm_hook_replay_progress, for the pipelines that have all of the labels.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_progress_of(
    hook: *const PipewarmHook,
    labels: *const *const c_char,
    label_count: usize,
    progress: *mut PipewarmReplayProgress,
) -> PipewarmResult {
    // SAFETY: the header asks that each pointer is null or valid.
    unsafe {
        with_labels(hook, labels, label_count, |hook, labels| {
            fill_progress(progress, hook.replay().progress_of(labels))
        })
    }
}

/// As pipewarm_hook_replay_wait, for the pipelines that have all of the labels. It puts them first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_hook_replay_wait_for(
    hook: *mut PipewarmHook,
    labels: *const *const c_char,
    label_count: usize,
) -> PipewarmResult {
    // SAFETY: the header asks that each pointer is null or valid.
    unsafe {
        with_labels(hook, labels, label_count, |hook, labels| {
            hook.replay().wait_for(labels);
            Ok(())
        })
    }
}
