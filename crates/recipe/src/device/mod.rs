//! What an application enabled on its device, and what a device supports.

mod app_info;
mod features;
mod filter;
mod properties;
mod requirement;

pub use app_info::AppInfo;
pub use features::FeatureChain;
pub use filter::{FeatureFilter, PhysicalDeviceQueries};
pub(crate) use requirement::limit;
pub use requirement::{Limit, Requirement};
