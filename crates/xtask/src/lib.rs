//! What pipewarm's tasks, tests and benchmarks share.
//!
//! - [`arch`]: the other Linux architectures that are built for.
//! - [`cc`]: the C files of the tests, built on first use.
//! - [`c_package`]: the C library, built and installed.
//! - [`drivers`]: real Vulkan drivers that need no GPU, fetched on first use.
//! - [`engines`]: cold and warm starts of the test engines, with each integration.
//! - [`fault_layer`]: a layer beneath ours, which counts real compiles and injects faults.
//! - [`game`]: a game in C that a test drives, kills and launches again.
//! - [`harness`]: runs a test on a real driver, or as several processes.
//! - [`interpose`]: a real device with some of its functions replaced.
//! - [`layer`]: the layer, turned on for a command.
//! - [`once`]: set-up that runs once, however many processes need it.
//! - [`programs`]: Vulkan programs that others wrote, and a browser.
//! - [`shell`]: the workspace's folders, and running cargo and other programs.

pub mod arch;
pub mod c_package;
pub mod cc;
pub mod drivers;
pub mod engines;
pub mod fault_layer;
#[cfg(target_os = "linux")]
pub mod game;
pub mod harness;
pub mod interpose;
pub mod layer;
pub mod once;
pub mod programs;
pub mod shell;
