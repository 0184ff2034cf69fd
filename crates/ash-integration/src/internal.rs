//! What pipewarm's other crates need from this one. None of it is stable.

use crate::Frame;
pub use crate::priority::lower as lower_thread_priority;
pub use crate::shards::device::{DeviceShards, note, only_inside_calls, put_note, with_shard};
pub use crate::shards::identifiers::IDENTIFIER_FEATURE;
pub use crate::shards::key::{ShardKeys, hash_code, stage_identifier};
pub use crate::vk::chain;
pub use crate::vk::create::retry_without_cache;
pub use crate::vk::create_info::{BinaryInfo, CAPTURE_DATA, CreateArgs, CreateInfo, PipelineKind};
pub use crate::vk::dispatch::{DeviceDispatch, dispatch_key, typed};
pub use crate::vk::driver::{Driver, OwnedCache};
pub use crate::vk::gpu::identify;
pub use crate::vk::handle_map::HandleMap;

/// The number that stands for `frame` in the C API.
pub fn frame_number(frame: Frame) -> u64 {
    frame.0
}

/// The inverse of [`frame_number`].
pub fn frame(number: u64) -> Frame {
    Frame(number)
}
