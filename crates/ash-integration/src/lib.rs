//! A Vulkan pipeline cache that lasts between runs, for engines on [`ash`].
//!
//! ```no_run
//! use pipewarm_ash::{Options, PipelineCache};
//! # use ash::vk;
//! # fn run(instance: ash::Instance, gpu: vk::PhysicalDevice, device: ash::Device,
//! #     infos: &[vk::GraphicsPipelineCreateInfo<'_>]) -> Result<(), pipewarm_ash::Error> {
//!
//! let options = Options::for_app("Studio", "Game");
//! // SAFETY: `cache` is closed before `device` is destroyed.
//! let cache = unsafe { PipelineCache::open(&instance, gpu, &device, &options) }?;
//! log::info!("{}", cache.report());
//! let pipelines = unsafe { device.create_graphics_pipelines(cache.handle(), infos, None) };
//! cache.close()?;
//! # Ok(()) }
//! ```
//!
//! Everything else is opt-in:
//!
//! | Start at | For |
//! | --- | --- |
//! | [`Options`], [`DeviceOptions`] | Folder, name, autosave and budget; flags, features and allocator |
//! | [`ShardedCache`] | A start that costs only what it uses |
//! | [`Preload`] | Opening in the background |
//! | [`Flusher`] | Saving from a pause callback |
//! | [`Worker`] | A cache for each compiling thread |
//! | [`Linker`] | New pipelines with no stutter, from pipeline libraries |
//! | [`WarmUpList`], [`WarmUp`], [`Compaction`] | Compiling ahead, and shedding old pipelines |
//! | [`DataGraphCache`] | Models from an offline compiler |
//! | [`Store`] | Listing and clearing files |

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod blob;
#[doc(hidden)]
pub mod internal;
mod linker;
mod priority;
mod shards;
mod vk;

pub use blob::{Compaction, DataGraphCache, Opening, PipelineCache, Preload, Worker};
pub use linker::{Frame, LinkError, LinkState, LinkedPipeline, Linker};
pub use pipewarm_core::container::PayloadKind;
pub use pipewarm_core::data_graph::{AcceptedModels, ModelMismatch, wrap as wrap_model};
pub use pipewarm_core::header::{CacheType, DataGraphHeader, ToolchainVersion};
pub use pipewarm_core::identity::DeviceIdentity;
pub use pipewarm_core::keys::KeyError;
pub use pipewarm_core::rules::{CacheFlags, Features, RuleError};
pub use pipewarm_core::subsets::{SubsetError, Subsets};
pub use pipewarm_store::{
    Budget, Entry, Error, Flusher, Options, Progress, PruneCause, Pruned, Reason, Report, Saved,
    Store, WarmUp, WarmUpList,
};
pub use shards::{Shard, ShardedCache};
pub use vk::device_options::DeviceOptions;
pub use vk::stats::Stats;
