//! The pipeline library linker, on real drivers.

#[path = "../../examples/offscreen/mod.rs"]
mod offscreen;

mod caching;
mod create_infos;
mod drawing;
mod lifetimes;
mod rig;
mod spy;
mod threads;
