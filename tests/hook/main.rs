//! The hook and the layer, on real drivers and across real processes.
#![cfg(target_os = "linux")]

mod below;
mod calls;
mod causes;
mod create_infos;
mod endings;
mod faults;
mod game;
mod kinds;
mod layer;
mod no_loader;
mod own_caches;
mod recorded_parts;
mod replay;
mod schedule;
mod signals;
mod starts;
#[path = "../support/mod.rs"]
mod support;
mod wgpu_program;
