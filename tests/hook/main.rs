//! The hook and the layer, on real drivers and across real processes.
#![cfg(target_os = "linux")]

mod below;
mod calls;
mod endings;
mod faults;
mod game;
mod kinds;
mod layer;
mod own_caches;
mod recorded_parts;
mod replay;
mod signals;
mod starts;
#[path = "../support/mod.rs"]
mod support;
mod wgpu_program;
