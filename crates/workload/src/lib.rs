//! A headless Vulkan device and any number of realistic pipelines, for measuring and testing pipeline caches.
//!
//! - [`Gpu`]: an instance and a device with no window, chosen by [`GpuOptions`].
//! - [`Workload`]: numbered graphics and compute pipelines, each distinct and the same in every run.
//!
//! ```no_run
//! use ash::vk;
//! use pipewarm_workload::{Gpu, GpuOptions, Workload};
//!
//! let gpu = Gpu::new(&GpuOptions::default())?;
//! // SAFETY: `workload` is dropped before `gpu`.
//! let workload = unsafe { Workload::new(gpu.device()) }?;
//! // SAFETY: a null cache is allowed, and the pipeline is never used.
//! unsafe {
//!     let pipeline = workload.create(7, vk::PipelineCache::null())?;
//!     gpu.device().destroy_pipeline(pipeline, None);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
mod gpu;
mod workload;

pub use error::Error;
pub use gpu::{Gpu, GpuOptions};
pub use workload::{PipelineInfo, Target, Workload};

/// Items for pipewarm's other crates and tests alone, which may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::gpu::{load, take_messages, usable_devices};
    pub use crate::workload::set_layouts;
}
