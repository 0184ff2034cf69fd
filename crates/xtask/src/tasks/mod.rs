//! One module for each subcommand.

pub mod check_targets;
mod cross;
pub mod demo;
pub mod fuzz;
pub mod probe_gpu;
pub mod run;
pub mod shaders;
pub mod test;
pub mod test_windows;
