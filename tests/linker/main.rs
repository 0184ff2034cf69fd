//! The pipeline library linker, on real drivers.

#[path = "../../examples/offscreen/mod.rs"]
mod offscreen;

mod caching;
mod canary;
mod create_infos;
mod drawing;
mod fixture;
mod generated;
mod lifetimes;
mod shards;
mod spy;
mod threads;
