//! One module for each subcommand.

pub mod bench;
pub mod check_package;
pub mod check_released;
pub mod check_targets;
mod cross;
pub mod demo;
pub mod fuzz;
pub mod generated;
pub mod header;
pub mod install;
pub mod install_c;
mod packages;
pub mod probe_gpu;
pub mod recipe_table;
mod registry;
pub mod run;
pub mod shaders;
pub mod soak;
pub mod test;
pub mod test_bevy;
pub mod test_cross;
pub mod test_report;
pub mod test_translators;
pub mod test_windows;
