//! One module for each subcommand.

pub mod demo;
pub mod probe_gpu;
pub mod run;
pub mod shaders;
pub mod test;
