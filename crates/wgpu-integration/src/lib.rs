//! A pipeline cache that lasts between runs, for engines on [`wgpu`].
//!
//! ```no_run
//! use pipewarm_wgpu::{Options, PipelineCache};
//! # async fn run(adapter: wgpu::Adapter, pipeline: wgpu::RenderPipelineDescriptor<'_>)
//! #     -> Result<(), Box<dyn std::error::Error>> {
//!
//! let (device, queue) = adapter
//!     .request_device(&wgpu::DeviceDescriptor {
//!         required_features: adapter.features() & wgpu::Features::PIPELINE_CACHE,
//!         ..Default::default()
//!     })
//!     .await?;
//! let cache = PipelineCache::open(&adapter, &device, &Options::for_app("Studio", "Game"))?;
//! log::info!("{}", cache.report());
//! let pipeline = device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
//!     cache: cache.handle(),
//!     ..pipeline
//! });
//! cache.close()?;
//! # Ok(()) }
//! ```
//!
//! wgpu has a pipeline cache on Vulkan alone. On its other back ends the same code runs and does
//! nothing, and the report says so.
//!
//! | Start at | For |
//! | --- | --- |
//! | [`Options`], [`Budget`] | Folder, name, autosave and limits |
//! | [`ShardedCache`] | A start that costs only what it uses |
//! | [`Flusher`] | Saving from a pause callback |
//! | [`WarmUpList`], [`WarmUp`] | Compiling ahead, on any back end |
//! | [`Store`] | Listing and clearing files |

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod backend;
mod cache;
mod shards;
mod vulkan;

pub use cache::PipelineCache;
pub use pipewarm_core::container::PayloadKind;
pub use pipewarm_core::data_graph::ModelMismatch;
pub use pipewarm_core::identity::DeviceIdentity;
pub use pipewarm_core::keys::KeyError;
pub use pipewarm_core::rules::RuleError;
pub use pipewarm_store::{
    Budget, Entry, Error, Flusher, Options, Progress, PruneCause, Pruned, Reason, Report, Saved,
    Store, WarmUp, WarmUpList,
};
pub use shards::{Shard, ShardedCache};
