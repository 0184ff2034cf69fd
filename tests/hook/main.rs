//! The hook and the layer, on real drivers and across real processes.
#![cfg(target_os = "linux")]

mod calls;
mod game;
mod kinds;
mod layer;
mod starts;
#[path = "../support/mod.rs"]
mod support;
mod wgpu_program;
