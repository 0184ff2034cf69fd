//! What pipewarm's tasks, tests and benchmarks share.
//!
//! - [`c_package`]: the C library, built and installed.
//! - [`drivers`]: real Vulkan drivers that need no GPU, fetched on first use.
//! - [`harness`]: runs a test on one of those drivers, or as several processes.
//! - [`interpose`]: a real device with some of its functions replaced.
//! - [`layer`]: the layer, turned on for a command.
//! - [`once`]: work that many processes ask for, and one does.
//! - [`programs`]: Vulkan programs that others wrote, and a browser.
//! - [`shell`]: the workspace's folders, and running cargo and other programs.
//! - [`ways`]: cold and warm starts by every way in, for programs in any language.

pub mod c_package;
pub mod drivers;
pub mod harness;
pub mod interpose;
pub mod layer;
pub mod once;
pub mod programs;
pub mod shell;
pub mod ways;
