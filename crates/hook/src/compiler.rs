//! One pipeline's way to the driver: its key, the choice of a cache, and the call.

use std::slice;

use ash::vk::{self, Handle, PipelineCreateFlags2KHR as Flags};
use blake3::Hash;

use crate::counts::Source;
use crate::create_info::{Call, CreateInfo};
use crate::key::Keys;
use crate::next::Next;
use crate::own_caches::OwnCaches;
use crate::shards::Shards;
use crate::shield::shield;

/// A pipeline, or the driver's reason for making none.
pub(crate) type Created = Result<vk::Pipeline, vk::Result>;

/// It counts and traces nothing, so pipelines that are not the program's may use it too.
pub(crate) struct Compiler {
    pub(crate) next: Next,
    pub(crate) shards: Shards,
    pub(crate) keys: Keys,
    pub(crate) own_caches: OwnCaches,
}

impl Compiler {
    /// Creates one pipeline: through its shard if that exists; else through the program's cache, if
    /// that was seeded; else through a new shard.
    ///
    /// # Safety
    ///
    /// As for the Vulkan call, which is not deferred.
    pub(crate) unsafe fn create<I: CreateInfo>(&self, call: Call, info: &I) -> (Created, Source) {
        // SAFETY: the caller's promise.
        unsafe {
            let Some(key) = shield(|| self.keys.of_pipeline(info)).flatten() else {
                return (self.call(call, info), Source::PassedThrough);
            };
            let seeded = self.own_caches.is_seeded(call.cache);
            let wanted = !seeded || shield(|| self.shards.contains(&key)) == Some(true);
            let mut outcome = wanted
                .then(|| self.through_shard(&key, call, info))
                .flatten();
            // Once more, so that a passing lack of memory does not cost the shard.
            if is_error(outcome) {
                outcome = self.through_shard(&key, call, info);
            }
            let (created, source) = match outcome {
                Some((Ok(pipeline), source)) => (Ok(pipeline), source),
                Some((missed @ Err(vk::Result::PIPELINE_COMPILE_REQUIRED), source)) if !seeded => {
                    (missed, source)
                }
                // The program must get whatever it would have got without us.
                _ if seeded => (self.call(call, info), Source::OwnCache),
                _ => (self.call(call, info), Source::PassedThrough),
            };
            if is_error(outcome) && created.is_ok() {
                shield(|| self.shards.reject(&key));
            }
            if let (Ok(library), true) = (created, info.has(Flags::LIBRARY)) {
                self.keys.remember(library, key);
            }
            (created, source)
        }
    }

    /// `None` if the driver was never asked. A panic after it was must not lose the pipeline.
    ///
    /// # Safety
    ///
    /// As for [`Compiler::create`].
    unsafe fn through_shard<I: CreateInfo>(
        &self,
        key: &Hash,
        call: Call,
        info: &I,
    ) -> Option<(Created, Source)> {
        let mut created = None;
        // SAFETY: the caller's promise, with a cache of the same device in place of theirs.
        let create = |cache| created = Some(unsafe { self.call(Call { cache, ..call }, info) });
        let source = match shield(|| self.shards.with(key, create)) {
            Some(true) => Source::Shard,
            _ => Source::Compiled,
        };
        Some((created?, source))
    }

    /// # Safety
    ///
    /// As for [`Compiler::create`].
    unsafe fn call<I: CreateInfo>(&self, call: Call, info: &I) -> Created {
        let mut pipeline = vk::Pipeline::null();
        // SAFETY: the caller's promise.
        let result = unsafe { I::create(&self.next, call, slice::from_ref(info), &mut pipeline) };
        match pipeline.is_null() {
            true => Err(result),
            false => Ok(pipeline),
        }
    }
}

/// `VK_PIPELINE_COMPILE_REQUIRED` is no error.
fn is_error(outcome: Option<(Created, Source)>) -> bool {
    matches!(outcome, Some((Err(result), _)) if result.as_raw() < 0)
}
