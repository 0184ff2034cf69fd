//! What pipewarm's tasks, tests and benchmarks share.
//!
//! - [`drivers`]: real Vulkan drivers that need no GPU, fetched on first use.
//! - [`harness`]: runs a test on one of those drivers, or as several processes.
//! - [`shell`]: the workspace's folders, and running cargo and other programs.

pub mod drivers;
pub mod harness;
pub mod shell;
