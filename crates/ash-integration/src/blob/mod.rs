//! One `VkPipelineCache` for all of a program's pipelines, stored as one file.

mod backend;
mod cache;
mod compaction;
mod create;
mod data_graph;
mod main_cache;
mod merge;
mod preload;
mod worker;
mod worker_cache;

pub use cache::PipelineCache;
pub use compaction::Compaction;
pub use data_graph::DataGraphCache;
pub use preload::{Opening, Preload};
pub use worker::Worker;
