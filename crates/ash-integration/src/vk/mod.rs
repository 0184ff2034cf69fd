//! The Vulkan calls and structures that the blob, the shards and the linker share.
//!
//! A call that the hook intercepts is made inside `reentrant`, since the device may be a hooked one,
//! and the hook then takes its own locks beneath those of this crate.

pub mod chain;
pub(crate) mod create;
pub(crate) mod create_info;
pub(crate) mod device_options;
pub(crate) mod dispatch;
pub(crate) mod driver;
pub(crate) mod feedback;
pub(crate) mod gpu;
pub(crate) mod handle_map;
pub(crate) mod stats;
